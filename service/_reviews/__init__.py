"""From a job's suspects to decisions, another run, and the user's own file, corrected."""

from service._reviews.reviews import Reviews
