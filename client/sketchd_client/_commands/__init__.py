"""A method for each command, written once for both clients and their pipelines."""

from .classifiers import Classifiers
from .distinct import Distinct
from .frequency import Frequency
from .keys import Keys
from .membership import Membership
from .numeric import Numeric
from .rollups import Rollups
from .samples import Samples
from .server import Server


class Commands(
    Classifiers, Distinct, Frequency, Keys, Membership, Numeric, Rollups, Samples, Server
):
    """Every native command."""
