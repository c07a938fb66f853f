"""What the service knows, as immutable models. The API serves most of them as they are."""

from service._records.auth import AuditRecord, Caller, Key, Role, Share
from service._records.datasets import Dataset, Original
from service._records.footprints import Footprint
from service._records.jobs import ENDED, Cancellation, Failure, Job, Requeue, State, queue_of
from service._records.outputs import Checkpoint, Evaluation, History, LogLine, Page_Checkpoint_
from service._records.outputs import StoredCheckpoint, TablePage
from service._records.pages import Page
from service._records.reviews import Change, Choice, Choices, Decided, Decision, Proposal
from service._records.reviews import OnConflict, Review
from service._records.sweeps import Parameters, StoredTrial, Sweep, Trial, Value
from service._records.workers import Worker
