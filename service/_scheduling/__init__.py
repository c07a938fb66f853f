"""What lets a job into the queue and gets it to a worker that it fits. A worker claims it."""

from service._scheduling.admission import Admission
from service._scheduling.estimator import MemoryEstimator
from service._scheduling.footprints import bound
from service._scheduling.oversized import OversizedJobs
from service._scheduling.reconciler import Reconciler
from service._scheduling.waiting import waiting_reason
