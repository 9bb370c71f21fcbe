"""Three real brokers, a Redis with a replica and two notifiers, which each lose one."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ConfigResource,
    ConfigResourceType,
    ResourcePattern,
    ResourceType,
)
from kafka.errors import KafkaError
from rigs.failover import replicated_redis
from rigs.fault_run import Outcome, compare, read_back
from rigs.live_stack import LiveStack, wait_for
from rigs.ports import free_port
from rigs.power_cut import Button
from rigs.webhook_receiver import Receiver

from buddyline import SimulatedWearer
from buddyline.kafka.admin import kafka_admin, topic_configs
from buddyline.kafka.topics import IN_SYNC, all_topics, ensure_topics, partition_of
from buddyline.settings import Settings
from buddyline.simulator.fleet import simulate
from buddyline.stack.addresses import write_addresses
from buddyline.stack.plan import plan_stack
from buddyline.stack.programs import find_programs
from buddyline.stack.status import is_ready
from buddyline.stage.streams import topic
from buddyline.upkeep import doctor

pytestmark = pytest.mark.xdist_group("three brokers")
SERVICES = "gateway,conditioning,risk,notifier"
# Clients are anonymous, and may do all until a test denies it. The voters have to be super users.
SHARED_PROPERTIES = """
offsets.topic.replication.factor=3
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
allow.everyone.if.no.acl.found=true
super.users=User:voter
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:SASL_PLAINTEXT
sasl.mechanism.controller.protocol=PLAIN
listener.name.controller.sasl.enabled.mechanisms=PLAIN
listener.name.controller.plain.sasl.jaas.config=\\
  org.apache.kafka.common.security.plain.PlainLoginModule required \\
  username="voter" password="test" user_voter="test";
"""


@contextmanager
def three_brokers(folder):
    """The local stack's Kafka thrice, each a voter. Gives their processes and addresses."""
    settings = Settings(home=folder)
    programs = find_programs(settings.cache, print)
    plan = plan_stack(settings, programs, write_addresses(settings, ["gateway"]))[0]
    ports = {node: (free_port(), free_port()) for node in (1, 2, 3)}
    voters = ",".join(f"{node}@127.0.0.1:{pair[1]}" for node, pair in ports.items())
    for node, (broker, controller) in ports.items():
        (folder / str(node)).mkdir()
        (folder / str(node) / "kafka.properties").write_text(
            (folder / "kafka.properties").read_text()
            + f"node.id={node}\ncontroller.quorum.voters={voters}\n"
            + f"listeners=PLAINTEXT://127.0.0.1:{broker},CONTROLLER://127.0.0.1:{controller}\n"
            + f"advertised.listeners=PLAINTEXT://127.0.0.1:{broker}\n"
            + SHARED_PROPERTIES
        )
    for formatting in [subprocess.Popen(plan.prepare, cwd=folder / str(n)) for n in ports]:
        assert formatting.wait() == 0
    with ExitStack() as stack:
        brokers = {}
        for node in ports:
            brokers[node] = stack.enter_context(
                subprocess.Popen(plan.command, cwd=folder / str(node))
            )
            stack.callback(brokers[node].kill)
        wait_for(lambda: all(is_ready("kafka", pair[0]) for pair in ports.values()), "the brokers")
        yield brokers, ",".join(f"127.0.0.1:{pair[0]}" for pair in ports.values())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    folders = map(tmp_path_factory.mktemp, ("kafka", "redis"))
    with three_brokers(next(folders)) as (brokers, kafka), replicated_redis(next(folders)) as redis:
        settings = Settings(kafka=kafka, replication=3, partitions=3, services=SERVICES)
        listeners = ("gateway_port", "gateway_http_port", "gateway_tcp_port")
        stack_json = settings.model_copy(update={name: free_port() for name in listeners})
        text = stack_json.model_dump_json(exclude_defaults=True, exclude={"home"})
        (home / "stack.json").write_text(f'{text[:-1]}, "redis_url": "{redis.url}"}}')
        stack = LiveStack(home)
        wait_for(lambda: tried(ensure_topics, stack.settings), "the topics")
        yield SimpleNamespace(stack=stack, brokers=brokers, redis=redis)


def tried(call, *arguments):
    with suppress(KafkaError):
        return call(*arguments)


def in_sync(admin):
    return {config[IN_SYNC] for config in topic_configs(admin, all_topics()).values()}


def kafka_findings(settings):
    return " ".join(finding.text for finding in doctor._kafka(settings))


@contextmanager
def denied(admin, *operations):
    """Takes these rights on the topics from everybody."""
    topics = ResourcePattern(ResourceType.TOPIC, "buddyline.", ACLResourcePatternType.PREFIXED)
    acls = [ACL("User:*", "*", ACLOperation.ALL, ACLPermissionType.ALLOW, topics)]
    acls += [ACL("User:*", "*", each, ACLPermissionType.DENY, topics) for each in operations]
    assert not admin.create_acls(acls)["failed"]
    time.sleep(1)  # Each broker hears of them on its own.
    try:
        yield
    finally:
        admin.delete_acls(acls[1:])
        time.sleep(1)


def test_topics_need_two_of_three_copies_also_those_that_were_made_with_one(site):
    settings = site.stack.settings
    with kafka_admin(settings) as admin:
        wait_for(lambda: in_sync(admin) == {"2"}, "the new topics' configuration")
        old = ConfigResource(ConfigResourceType.TOPIC, topic("frames"), {IN_SYNC: ("DELETE", None)})
        admin.alter_configs([old], raise_on_unknown=False)
        with denied(admin, ACLOperation.ALTER_CONFIGS):
            ensure_topics(settings)
            finding = "may lose acknowledged messages of 1 topics"
            wait_for(lambda: finding in kafka_findings(settings), "the doctor's finding")

        ensure_topics(settings)

        wait_for(lambda: in_sync(admin) == {"2"}, "the raised configuration")


def test_erase_works_without_the_right_to_describe_configs_and_says_what_it_cannot_tell(site):
    site.stack.run("wearer", "add", "leaver")
    with kafka_admin(site.stack.settings) as admin, denied(admin, ACLOperation.DESCRIBE_CONFIGS):
        erased = site.stack.run("erase", "leaver", "--yes", "--wait", 0)
        findings = kafka_findings(site.stack.settings)

    assert "leaver is erased" in erased.stdout
    assert "lacks the right DescribeConfigs" in erased.stdout
    assert "Kafka drops" not in erased.stdout
    assert "cannot be checked" in findings


def test_with_a_broker_a_redis_and_a_notifier_lost_nothing_is_lost_and_each_sos_pages_once(site):
    stack = site.stack
    outcome = Outcome()
    fleet = {Button(stack, "crew", number).id: SimulatedWearer(number) for number in range(3)}
    before, during = ([Button(stack, stem, n) for n in range(3)] for stem in ("before", "during"))
    with ExitStack() as running, ThreadPoolExecutor() as pool:
        mate = running.enter_context(Receiver())
        ports = {free_port(): name for name in [*SERVICES.split(","), "notifier"]}
        options = {"contacts": mate.contacts(stack.home), "snapshot_s": 1}
        processes = [
            running.enter_context(stack.spawn("run", name, health_port=port, **options))
            for port, name in ports.items()
        ]
        wait_for(lambda: all(is_ready(name, port) for port, name in ports.items()), "the services")
        sending = pool.submit(simulate, fleet, 15, stack.settings)
        for button in before:
            button.send(1, sos=True)
        pages = mate.until_sounding("sos", [button.id for button in before])
        stack.messages_until("signals", min(fleet), lambda message: message.start_s >= 2)

        with kafka_admin(stack.settings) as admin:
            frames = admin.describe_topics([topic("frames")])[0]["partitions"]
        victim = partition_of(min(fleet), 3)
        site.brokers[next(p["leader_id"] for p in frames if p["partition_index"] == victim)].kill()
        site.redis.fail_over()
        processes[-1].kill()
        lost_at = time.monotonic()
        for button in during:
            button.send(1, sos=True)
        pages += mate.until_sounding("sos", [button.id for button in during])
        print(f"Paged {time.monotonic() - lost_at:.1f} s after the loss.")

        sending.result()
        for wearer_id in fleet:
            stack.messages_until("signals", wearer_id, lambda message: message.header.watch_ended)
        stack.run("watch", "end", during[0].id)
        primary = site.redis.servers[site.redis.primary]
        key = "buddyline:state:risk:0"
        wait_for(lambda: primary.hexists(key, f"live/{during[0].id}"), "a snapshot on the primary")
        assert [process.poll() for process in processes[:-1]] == [None] * 4
    compare(fleet, 15, read_back(stack, fleet, ["frames", "signals"]), ["conditioning"], outcome)

    assert outcome.faults == []
    raised = [p["wearer_id"] for p in pages if (p["condition"], p["state"]) == ("sos", "raised")]
    assert sorted(raised) == sorted(button.id for button in before + during)
    assert stack.registry.wearer(during[0].id).watches[-1].ended_us
    assert "have a replica that is down" in kafka_findings(stack.settings)
