"""Lets the Kafka user `reader` read the streams, and do nothing else."""

import sys

from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.admin import ACLResourcePatternType as Match

from buddyline.errors import BuddylineError
from buddyline.kafka.admin import kafka_admin
from buddyline.kafka.topics import wait_for_topics
from buddyline.settings import Settings, load_settings

READER = "reader"


def admit_readers(settings: Settings) -> None:
    """Its groups must be named `reader.*`: in a service's group it would take wearers away."""
    wait_for_topics(settings)
    readable = (
        ResourcePattern(ResourceType.TOPIC, "buddyline.", Match.PREFIXED),
        ResourcePattern(ResourceType.GROUP, f"{READER}.", Match.PREFIXED),
    )
    rules = [
        ACL(f"User:{READER}", "*", ACLOperation.READ, ACLPermissionType.ALLOW, resources)
        for resources in readable
    ]
    with kafka_admin(settings) as admin:
        if failed := admin.create_acls(rules)["failed"]:
            raise BuddylineError(f"Kafka refused the readers' access rules: {failed}")


if __name__ == "__main__":
    try:
        admit_readers(load_settings())
    except BuddylineError as failure:
        sys.exit(f"buddyline: {failure}")
