"""What the crew map needs beside the fleet's tiles."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from ..access import Shared, Viewer, keeps_to_teams

router = APIRouter(tags=["live"])


class MapSources(BaseModel):
    tiles: str = Field(description="The address of background tiles, or empty for none.")
    credit: str = Field(description="The notice to show with those.")
    link: str = Field(description="The address of another map, with {latitude} and {longitude}.")


@router.get("/map")
@keeps_to_teams
async def read_map_sources(_: Viewer, console: Shared) -> MapSources:
    """The addresses that the operator has set. Positions are in `/api/fleet`. Any role."""
    settings = console.settings
    return MapSources(tiles=settings.map_tiles, credit=settings.map_credit, link=settings.map_link)
