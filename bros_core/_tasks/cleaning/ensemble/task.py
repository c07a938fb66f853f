"""`data_cleaning` with an ensemble, from the rows to the verdicts."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bros_core._data import LabelledData, Split, has_text
from bros_core._recursion import Problem, stream_rng
from bros_core._spec import SOLVERS, Job
from bros_core._tasks.cleaning.ensemble import accuracy, duplicates
from bros_core._tasks.cleaning.ensemble.features.embedding import content_of, default_encoder
from bros_core._tasks.cleaning.ensemble.features.inputs import Inputs, Rows, blocks
from bros_core._tasks.cleaning.ensemble.layout import Layout, lay_out
from bros_core._tasks.cleaning.ensemble.models.members import (
    UNCLEANED,
    Member,
    MemberPlan,
    made_up_problem,
    train_members,
)
from bros_core._tasks.cleaning.ensemble.noise_model import fit_noise_model, noise_free
from bros_core._tasks.cleaning.ensemble.random_sample import sample_metrics, sample_warnings
from bros_core._tasks.cleaning.ensemble.rehearsal import (
    Repeated,
    Sizes,
    rehearse_encoder,
    rehearse_members,
)
from bros_core._tasks.cleaning.ensemble.section import Blend
from bros_core._tasks.cleaning.ensemble.stacking import Predictions, Stacker, fit_stacker
from bros_core._tasks.cleaning.ensemble.trusted import FEW_TRUSTED, fair_rows, trust_warnings
from bros_core._tasks.cleaning.ensemble.verdicts import judge, most_false_alarms, summed_up
from bros_core._tasks.cleaning.ensemble.work import run_pieces
from bros_core._tasks.shared.labelled.scoring import Scores
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._training import Metrics, Outcome, Trainer

# The rows of a piece of work, and the steps that it counts as.
_TEXTS, _IMAGES, _TABLE = (256, 16), (32, 8), (4096, 1)
_EMBEDDING_SIZE = 512
# Programs that read these from a suggested job with a refit find them here too.
_ALIASES = ("validation_loss", "validation_accuracy", "test_loss", "test_accuracy")
_SYSTEMATIC = (
    "The errors seem to follow the rows' content, as a rule's do. Such errors are hard to count, "
    "so there may be more false alarms than stated. Check some flags before you act on them all."
)
_GUESSING = (
    "The models do no better than a guess from the sizes of the classes, so they cannot tell wrong "
    "labels from right ones, and their estimates mean nothing. Check how the columns were read, or "
    "give more rows."
)


class EnsembleCleaning:
    def __init__(
        self, spec: Job, ensemble: Blend, data: LabelledData, device: torch.device
    ) -> None:
        self._spec, self._ensemble, self._data, self._device = spec, ensemble, data, device
        self._splits = splits = make_splits(data, spec)
        rows, classes, trusted = len(splits.train.y), len(splits.classes), splits.validation
        self._fair = fair_rows(splits, data.reviewed)
        order = stream_rng(spec.seed, "folds", 1).permutation(rows)
        self._learned, self._rest = map(np.sort, np.split(order, [ensemble.rows]))
        trees = ensemble.trees_for(splits.train.x.shape[1:], data.columns, classes)
        self._plan = MemberPlan(
            ensemble.uppers(rows, classes) if trusted else (), trees, bool(trusted)
        )

        embeds = content_of(data, splits.train) is not None
        size, self._piece_steps = (
            _TEXTS if has_text(data.columns) else _IMAGES if embeds else _TABLE
        )

        def pieces(split: Split | None, rows: Rows | None = None) -> list[tuple[Split, Rows]]:
            own = np.arange(len(split.y) if split else 0) if rows is None else rows
            return [(split, own[part]) for part in blocks(len(own), size) if split]

        self._pooled = pieces(splits.train, self._learned) + pieces(trusted)
        self._unseen, self._tested = pieces(splits.train, self._rest), pieces(splits.test)
        work = len(self._pooled) + len(self._unseen) + len(self._tested)
        self.total_steps = work * self._piece_steps + self._plan.steps(spec)

    @cached_property
    def problem(self) -> Problem:
        """As large as the largest member's. Only a memory estimate reads it."""
        return made_up_problem(self._spec, len(self._splits.classes), self._device)

    def rehearse(self, _: Trainer, repeated: Repeated) -> None:
        """Texts are never timed, so any content is images."""
        if (images := content_of(self._data, self._splits.train)) is None:
            return
        if encoder := self._ensemble.encoder or default_encoder(images, of_images=True):
            rows = sum(len(own) for _, own in (*self._pooled, *self._unseen, *self._tested))
            rehearse_encoder(encoder, self._splits.train, rows, repeated)

    def rehearse_for_real(self, trainer: Trainer, repeated: Repeated) -> None:
        splits, is_plain = self._splits, content_of(self._data, self._splits.train) is None
        trusted, tested = (len(each.y) if each else 0 for each in (splits.validation, splits.test))
        inputs = splits.train.x[0].size if is_plain else _EMBEDDING_SIZE
        rows = len(self._learned), trusted, len(self._rest) + tested
        categories = sum(len(column.categories) for column in self._data.columns)
        sizes = Sizes(*rows, inputs, len(splits.classes), categories)
        rehearse_members(self._plan, self._spec, sizes, trainer, repeated)

    def run(self, trainer: Trainer) -> Outcome:
        spec, splits = self._spec, self._splits
        self._inputs = inputs = Inputs(
            self._data, splits.train, self._ensemble.encoder, self._device, self._spec.version
        )
        trainer.warn(*trust_warnings(splits, self._fair), *inputs.warnings())
        state: dict[str, object] = {"inputs": inputs}
        vectors = run_pieces(
            trainer, len(self._pooled), self._piece_steps, lambda n: inputs(*self._pooled[n]), state
        )
        inputs.check_resumed()
        layout = lay_out(torch.cat(vectors), self._learned, splits, inputs, spec.seed, self._device)
        del vectors
        pool = layout.pool
        members, learned_weights = train_members(
            self._plan, pool, layout.table, layout.nearest, spec, trainer
        )

        everyone = pool.numbers(range(len(pool.labels)))
        held_out = {name: member.held_out(everyone) for name, member in members.items()}
        stackers, metrics = self._stacker(held_out, pool.labels.cpu(), trainer)
        scores, trusted_kept = self._judge(held_out, stackers[""], members, layout, trainer)
        weights = torch.full((len(splits.train.y),), 0.5, dtype=torch.float64)
        weights[self._learned] = learned_weights.double()
        found, table = summed_up(splits, weights, scores)
        if len(trusted_kept):
            found["false_alarm_share_high"] = most_false_alarms(found, len(weights), trusted_kept)
        metrics |= found | self._test(stackers, members, layout, trainer) | layout.remarks.metrics()
        metrics |= {f"refit_{name}": metrics[name] for name in _ALIASES if name in metrics}
        metrics["refit_kept_rows"] = len(weights) - metrics["flagged_rows"]
        metrics |= sample_metrics(self._data.reviewed, len(weights))

        trainer.warn(*sample_warnings(metrics), *inputs.warnings(), *layout.remarks.warnings())
        if len(self._rest):
            trainer.warn(
                f"The models learned from {len(self._learned):,} of the {len(weights):,} rows. All "
                "were judged, but only those have a learned weight, and were searched for near "
                "repeats and outliers. Raise blend.rows for more."
            )
        model = inputs.tensors() | layout.basis.tensors() | _tensors(members, stackers[""])
        table |= layout.remarks.columns(splits.rows)
        return Outcome(metrics, table, {"model": model}, inputs.versions())

    def _stacker(
        self, held_out: Predictions, labels: Tensor, trainer: Trainer
    ) -> tuple[dict[str, Stacker], Metrics]:
        """Fitted on the trusted rows or, without any, on the given labels."""
        trusted = self._splits.validation
        start = len(self._learned) if trusted else 0
        predictions, labels = (
            {name: each[start:] for name, each in held_out.items()},
            labels[start:],
        )
        stackers = accuracy.fit_stackers(predictions, labels)
        counted = self._fair or len(trusted.y if trusted else labels)
        metrics = accuracy.estimates(predictions, labels, counted)
        metrics |= {"estimated_from_rows": counted} if self._data.reviewed and trusted else {}
        if self._plan.uppers and SOLVERS[self._spec.solver].bilevel:
            trainer.warn(*accuracy.gain_warnings(metrics))
        return stackers, metrics | {
            f"blend/{name}": weight for name, weight in stackers[""].weights.items()
        }

    def _judge(
        self,
        held_out: Predictions,
        stacker: Stacker,
        members: dict[str, Member],
        layout: Layout,
        trainer: Trainer,
    ) -> tuple[list[Tensor], Tensor]:
        """The training rows' verdicts, and whether each trusted row's label would be kept."""
        given = torch.tensor(self._splits.train.y)
        learned = {name: each[: len(self._learned)] for name, each in held_out.items()}
        labels = given[self._learned]
        guess = fit_stacker({name: learned[name] for name in UNCLEANED if name in learned}, labels)
        trusted = {name: each[len(labels) :] for name, each in held_out.items()}
        checked = layout.pool.labels[len(labels) :].cpu()
        if accuracy.is_guessing(guess(learned), labels) and (
            len(checked) < FEW_TRUSTED or accuracy.is_guessing(stacker(trusted), checked)
        ):
            trainer.warn(_GUESSING)
            noise_model = noise_free(len(self._splits.classes))
        else:
            calibrated = len(checked) >= FEW_TRUSTED
            noise_model = fit_noise_model(
                stacker(learned), guess(learned), labels, calibrated=calibrated
            )
            if noise_model.beta > 0:
                trainer.warn(_SYSTEMATIC)

        def scores(predictions: Predictions, labels: Tensor) -> tuple[Tensor, ...]:
            posterior = noise_model.posterior(stacker(predictions), guess(predictions), labels)
            return judge(posterior, labels)

        def unseen(piece: int) -> tuple[Tensor, ...]:
            vectors, rows = self._inputs(*self._unseen[piece]), self._unseen[piece][1]
            return scores(self._predictions(vectors, members, layout), given[rows])

        parts = [
            scores(learned, labels),
            *run_pieces(trainer, len(self._unseen), self._piece_steps, unseen),
        ]
        order = np.concatenate([self._learned, self._rest]).argsort()
        verdicts = [torch.cat(column)[order] for column in zip(*parts, strict=True)]
        # Rows that stand in for a missing class come last, and nobody has checked them.
        count = len(self._splits.validation.y) if self._splits.validation else 0
        return verdicts, Scores(*scores(trusted, checked)[:-1]).correct[:count]

    def _test(
        self,
        stackers: dict[str, Stacker],
        members: dict[str, Member],
        layout: Layout,
        trainer: Trainer,
    ) -> Metrics:
        """Also marks the training rows that a test row nearly repeats."""

        def piece(number: int) -> Predictions:
            vectors = self._inputs(*self._tested[number])
            found = duplicates.neighbours(layout.basis.reduced(vectors), layout.points)
            alike = found.rows[found.distances < layout.near].numpy()
            layout.remarks.flags["in test"][self._learned[alike]] = True
            return self._predictions(vectors, members, layout)

        if not (test := self._splits.test):
            return {}
        parts = run_pieces(trainer, len(self._tested), self._piece_steps, piece)
        predictions = {name: torch.cat([part[name] for part in parts]) for name in members}
        return accuracy.tested(stackers, predictions, torch.tensor(test.y))

    def _predictions(
        self, vectors: Tensor, members: dict[str, Member], layout: Layout
    ) -> Predictions:
        features, table = layout.basis(vectors), vectors[:, : self._inputs.width]
        return {name: member.predict(features, table) for name, member in members.items()}


def _tensors(members: dict[str, Member], stacker: Stacker) -> dict[str, Tensor]:
    found = {"bias": stacker.bias}
    for name, weight in stacker.weights.items():
        own = members[name].tensors() | {"say": torch.tensor(weight)} if weight else {}
        found |= {f"members.{name}.{key}": value for key, value in own.items()}
    return found
