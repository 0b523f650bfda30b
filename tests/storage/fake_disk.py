"""A disk in memory that can fail at any operation, and lose whatever was not synced."""

import errno
import itertools
import os

from sketchd.storage.frames import SECTOR


class Inode:
    def __init__(self, data=b""):
        self.data = bytearray(data)
        self.durable = bytes(data)
        self.versions = {}  # for each sector written since the last sync, all that it has held
        self.sizes = []

    def write(self, at, data):
        self.resize(max(len(self.data), at + len(data)))
        self.data[at : at + len(data)] = data
        self._note(at, at + len(data))

    def resize(self, size):
        before = len(self.data)
        self.data[size:] = b""
        self.data += bytes(size - len(self.data))
        self.sizes.append(size)
        self._note(size, before)

    def _note(self, start, end):
        for at in range(start - start % SECTOR, end if start < end else 0, SECTOR):
            self.versions.setdefault(at, []).append(bytes(self.data[at : at + SECTOR]))

    def _stored(self, size, choose):
        stored = bytearray(self.durable.ljust(max([size, *self.versions]) + SECTOR, b"\0"))
        for at, versions in self.versions.items():
            sector = choose([stored[at : at + SECTOR], *versions])
            stored[at : at + SECTOR] = sector.ljust(SECTOR, b"\0")
        return bytes(stored[:size])

    def sync(self):
        self.durable = self._stored(len(self.data), lambda versions: versions[-1])
        self.versions, self.sizes = {}, []

    def after_power_cut(self, rng):
        return self._stored(rng.choice([len(self.durable), *self.sizes]), rng.choice)


class FakeDisk:
    """`before(operation)` runs ahead of each change. If it returns true, that change fails."""

    def __init__(self, files=(), before=lambda operation: False):
        self.files = {name: Inode(data) for name, data in dict(files).items()}
        self.before = before
        self.opened = {}
        self._durable = dict(self.files)
        self._changes = []  # to the folder, since its last sync
        self._numbers = itertools.count(3)

    def after_kill(self):
        return {name: bytes(inode.data) for name, inode in self.files.items()}

    def after_power_cut(self, rng):
        files = dict(self._durable)
        for change in self._changes:
            files |= change if rng.randrange(2) else {}
        return {name: inode.after_power_cut(rng) for name, inode in files.items() if inode}

    def _step(self, operation, leaves=lambda: None):
        if self.before(operation):
            leaves()
            number = errno.ENOSPC if operation == "allocate" else errno.EIO
            raise OSError(number, os.strerror(number))

    def _change(self, change):
        self._changes.append(change)
        self.files = {name: inode for name, inode in (self.files | change).items() if inode}

    def names(self):
        return list(self.files)

    def sizes(self):
        return {name: len(inode.data) for name, inode in self.files.items()}

    def free(self):
        return 1 << 40

    def read(self, name):
        return bytes(self.files[name].data)

    def create(self, name):
        self._step("create")
        self._change({name: Inode()})
        return self.open(name)

    def open(self, name):
        self.opened[number := next(self._numbers)] = self.files[name]
        return number

    def write(self, file, pieces, at, size):
        data, inode = b"".join(pieces), self.opened[file]
        assert len(data) == size
        half = max(0, (at + size // 2) // SECTOR * SECTOR - at)
        self._step("write", lambda: inode.write(at, data[:half]))
        inode.write(at, data)

    def allocate(self, file, start, end):
        self._step("allocate")
        self.opened[file].resize(max(end, len(self.opened[file].data)))

    def truncate(self, file, size):
        self._step("truncate")
        self.opened[file].resize(size)

    def sync(self, file):
        # As Linux does, a failed sync forgets the dirty pages, and the next one succeeds.
        self._step("sync", self.opened[file].versions.clear)
        self.opened[file].sync()

    def close(self, file):
        del self.opened[file]

    def rename(self, old, new):
        self._step("rename")
        self._change({old: None, new: self.files[old]})

    def remove(self, name):
        self._step("remove")
        self._change({name: None})

    def sync_folder(self):
        self._step("sync_folder")
        self._durable, self._changes = dict(self.files), []
