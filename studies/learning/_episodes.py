"""The experiment of each episode: another synthetic day, or another day of the profile."""

from dataclasses import replace

import numpy as np

from scenarios.base import SLOT, SLOT_HOURS, SLOTS_PER_DAY, InputError, format_time
from scenarios.profiles import Timeline
from scenarios.schema import Case
from studies.control import Control
from studies.experiment import (
    ErrorModelLike,
    Experiment,
    ProfileFile,
    ProfileLike,
    RunOptions,
    prepare,
    timeline_of,
    window_of,
)

_AGENT = Control("the agent", checksum="none", function=None)
_HISTORY_SLOTS = 7 * SLOTS_PER_DAY  # before the first episode, if the profile is long enough
_TRIES = 20  # to find a day without a long gap


class Episodes:
    """The error model is fitted once, on what precedes the earliest episode."""

    def __init__(
        self,
        case: Case,
        options: RunOptions,
        profile: ProfileLike | None,
        error_model: ErrorModelLike | None,
        plant: Case | None,
    ) -> None:
        self.slots = options.slots
        # One more slot gives the observation that ends an episode.
        options = options.model_copy(update={"hours": options.hours + SLOT_HOURS})
        self._profile = None
        if profile is not None:
            profile = profile if isinstance(profile, ProfileFile) else ProfileFile(profile)
            self._profile = profile._read(case)
            spare = len(self._profile.time) - options.slots
            if options.start is None and spare > _HISTORY_SLOTS:
                options = options.model_copy(
                    update={"start": format_time(self._profile.time[_HISTORY_SLOTS])}
                )
            self._window(options)
        self.first = prepare(case, options, profile, error_model, plant, controller=_AGENT)

    def drawn(self, rng: np.random.Generator, start: str | None = None) -> Experiment:
        options = self.first.options.model_copy(update={"seed": int(rng.integers(2**31))})
        if start is not None:
            options = options.model_copy(update={"start": RunOptions.checked(start=start).start})
        if self._profile is None:
            timeline = timeline_of(self.first.case, options, None)
        else:
            timeline = self._window(options) if start else self._any_day(rng, options)
        if not options.lookahead:
            timeline = replace(timeline, load_outlook=None, renewable_outlook=None)
        return self.first.with_slots(options, timeline)

    def _window(self, options: RunOptions) -> Timeline:
        """A refusal speaks of the hours that the user gave, and not of the slot that was added to them."""
        assert self._profile is not None
        try:
            return window_of(self._profile, options)
        except InputError:
            window_of(self._profile, options.model_copy(update={"hours": self.slots * SLOT_HOURS}))
            raise InputError(
                "the profile must last 15 minutes longer than the episode, for the observation that ends it"
            ) from None

    def _any_day(self, rng: np.random.Generator, options: RunOptions) -> Timeline:
        """From the first episode's time of day."""
        assert self._profile is not None
        earliest = self.first.timeline.time[0]
        spare = int((self._profile.time[-1] - earliest) // SLOT) + 1 - options.slots
        for days in rng.integers(spare // SLOTS_PER_DAY + 1, size=_TRIES).tolist():
            start = format_time(earliest + days * SLOTS_PER_DAY * SLOT)
            try:
                return window_of(self._profile, options.model_copy(update={"start": start}))
            except InputError:
                continue
        return self.first.timeline
