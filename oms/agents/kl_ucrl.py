"""KL-UCRL (Filippi, Cappé and Garivier, Allerton 2010): UCRL2 with Kullback–Leibler balls."""

from oms.agents.ucrl2 import UCRL2
from oms.planning.confidence import Confidence
from oms.settings import settings


@settings
class KLUCRL(UCRL2):
    confidence: Confidence = "kl"
