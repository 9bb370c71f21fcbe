"""The API, a file for each subject."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Teams = Annotated[
    list[str], Field(description="The only teams whose wearers are seen. Empty means everybody.")
]
SeenVersion = Annotated[
    str | None,
    Field(description="The `version` that you saw. If it has moved, the answer is 409."),
]


class Body(BaseModel):
    """What a request may hold. A misspelt field is refused, not passed over."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_max_length=1000)
