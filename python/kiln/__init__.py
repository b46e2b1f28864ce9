"""Save what Kiln needs from a PyTorch model.

import kiln

kiln.save_weights(model, "model.safetensors")
print(kiln.save_case(model, "cases/cat", image))  # The accuracy case, for the manifest.
"""

from kiln.case import save_case
from kiln.files import save_weights
from kiln.recording import Recording, record

__all__ = ["Recording", "record", "save_case", "save_weights"]
