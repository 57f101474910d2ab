"""From the options to a screened recording, a body and the imager that suits them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from inverse_fem import InputError
from inverse_fem.core.errors import suggestion
from inverse_fem.core.parallel import together
from inverse_fem.eit.chest.difference import DifferenceImager
from inverse_fem.eit.chest.settings import DIFFERENCE
from inverse_fem.eit.imaging.imager import Imager
from inverse_fem.eit.imaging.linear import LinearImager
from inverse_fem.eit.instruments.device import read_device
from inverse_fem.eit.instruments.diagnosis import nominal_resistance
from inverse_fem.eit.instruments.schema import STORES, SUBJECTS
from inverse_fem.eit.options import Options
from inverse_fem.eit.recordings.recording import Recording, read_frames
from inverse_fem.eit.screening import Screening

type Engine = Imager | LinearImager | DifferenceImager


class Session:
    """A session holds all that is settled before the first image. Making one is collective.

    A lone frame of a tank shares its mesh among the ranks. Otherwise each rank has the whole.

    Attributes:
        options: What the user has asked for.
        comm: The ranks that share the work.
        device: The instrument and its tank or outline.
        body: The mesh and its electrodes.
        screening: The diagnosis of the recording.
        as_read: The frames with all their readings.
        recording: The frames, without the readings of dropped electrodes.
        subject: ``tank``, ``chest``, or ``auto`` if the user has not said.
        store: How a sequence is written.
    """

    def __init__(self, options: Options, comm: MPI.Comm) -> None:
        _require_choice(options.subject, SUBJECTS)
        _require_choice(options.store, STORES)
        self.options = options
        self.comm = comm
        with together(comm):
            recording = self._read()
        self.as_read = recording
        self.device = recording.device
        needs_whole_mesh = recording.count > 1 or self.subject == "chest"
        self.body = self.device.body(MPI.COMM_SELF if needs_whole_mesh else comm)

        resistance = nominal_resistance(self.body)
        self.screening = Screening(recording, resistance, options, self.subject == "chest")
        self.recording = self.screening.recording
        usual_store = "compact" if recording.from_instrument else "full"
        self.store = options.store or self.device.store or usual_store
        if self.body.dim == 3:
            self.store = "full"

    def _read(self) -> Recording:
        """Read the frames, settle the subject, and find a reference if one is needed."""
        options = self.options
        recording = read_frames(
            None if options.device is None else read_device(options.device),
            list(options.data),
            options.reference,
            options.variable,
            frames=options.frames,
            quantity=options.quantity,
            frequency=options.frequency,
        )
        self.subject = options.subject or recording.device.subject
        if recording.reference is not None:
            return recording
        if self.subject == "chest" and recording.count > 1:
            notes = (*recording.notes, "The mean of the frames is taken as the reference")
            return replace(recording, reference=recording.mean(), notes=notes)
        if self.subject == "chest":
            raise InputError("one frame of a chest needs --reference, such as a frame breathed out")
        if options.linear:
            raise InputError("--linear needs --reference")
        return recording

    def engine(self) -> Engine:
        """Return the imager. A body of unknown kind that no tank explains gets a chest's."""
        options = self.options
        device = self.device
        recording = self.recording
        if self.subject == "chest":
            return self._difference_imager()

        imager = Imager(
            self.body,
            recording.protocol,
            recording.reference,
            contrast=device.contrast,
            prior=options.prior,
            noise=device.noise,
        )
        if imager.baseline is None:
            return imager
        imager.baseline.require_comparable(recording.frame(0), str(options.data[0]))
        has_objects = device.contrast == "high" or options.prior == "inclusions"
        may_be_chest = self.subject == "auto" and self.body.dim == 2 and not has_objects
        if may_be_chest and not imager.baseline.is_tank:
            if self.body.comm.size > 1:
                self.body = device.body(MPI.COMM_SELF)
            return self._difference_imager()
        return LinearImager(imager) if options.linear else imager

    def _difference_imager(self) -> DifferenceImager:
        recording = self.recording
        assert recording.reference is not None
        some = np.unique(np.linspace(0, recording.count - 1, DIFFERENCE.examples).astype(int))
        examples = recording.take(some)
        return DifferenceImager(self.body, recording.protocol, recording.reference, examples)

    @property
    def per_depth(self) -> float:
        """Return the factor to ``unit`` from the model's σ, which in 2D includes the depth."""
        return 1 / self.device.depth if self.body.dim == 2 and self.device.depth else 1.0

    @property
    def unit(self) -> str:
        """Return the unit of the conductivities that are reported."""
        return "S/m" if self.body.dim == 3 or self.device.depth else "S"


def _require_choice(word: str | None, known: Sequence[str]) -> None:
    if word is not None and word not in known:
        raise InputError(f"there is no choice '{word}'; {suggestion(word, known)}")
