from ._study import reproduce as reproduce
