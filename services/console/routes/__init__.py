"""The API, a file for each subject."""

from pydantic import BaseModel, ConfigDict


class Body(BaseModel):
    """What a request may hold. A misspelt field is refused, not passed over."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_max_length=1000)
