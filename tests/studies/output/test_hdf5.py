import errno
import io

import numpy as np
import pytest

from studies.output import new_file


class SmallDisk(io.BytesIO):
    def write(self, data):
        if self.tell() + len(data) > 20_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)


def test_after_a_failed_write_hdf5_still_reads_back_what_it_wrote():
    """It reads a chunk to complete it, and can crash the process if it finds other bytes."""
    values, read = np.arange(8000.0), []

    def write():
        with new_file(SmallDisk()) as (file, _):
            dataset = file.create_dataset("x", values.shape, "f8", chunks=(1000,), fletcher32=True)
            for first in range(0, len(values), 250):
                dataset[first : first + 250] = values[first : first + 250]
            read.extend(dataset[()])

    with pytest.raises(OSError, match="No space"):
        write()
    np.testing.assert_array_equal(read, values)
