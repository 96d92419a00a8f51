# Every setting of ctbn-stream, at its default. Your own file needs only those that you change.
# Durations are seconds, or text such as 500s, 15m or 7d.

# The connection to Kafka.
kafka:
  # Brokers, as host:port,host:port.
  bootstrap_servers: localhost:9092
  # Where events are read from.
  events_topic: ctbn.events
  # Where each updated model goes.
  models_topic: ctbn.models
  # Where drift events go.
  drift_topic: ctbn.drift
  # Where bad and late messages go.
  dead_letter_topic: ctbn.rejected
  # kafka-python, or the faster librdkafka, which needs that extra.
  client: kafka-python

# How events are read.
events:
  # Dotted paths into your own JSON.
  fields:
    # RFC 3339, or Unix time in seconds, ms, µs or ns.
    time: time
    # One copy of the monitored system: a host, a pod, a device.
    entity: entity
    # What changed.
    variable: variable
    # What it changed to.
    state: state
  # The state of every variable until it reports another, such as off for alarms.
  default_state: null
  # Stop watching an entity after this much silence.
  forget_after: null
  # How far out of order an event may come.
  lateness: 30s
  # After this much quiet, all that was received is counted.
  idle_timeout: 10s

# How files are read.
files:
  # auto, changes, intervals or samples.
  layout: auto

# How the model is learned.
model:
  # The most parents of one variable, for table rates.
  max_parents: 2
  # exhaustive or greedy.
  search: exhaustive
  # bayes or bic.
  score: bayes
  # The prior's imaginary transitions out of each state.
  alpha: 1.0
  # The prior's imaginary time in each state. auto follows the data's own time scale.
  tau: auto
  # The score that each parent costs. 0 is a uniform structure prior; auto grows with the number of
  # variables.
  edge_penalty: auto
  # table or additive. auto is additive where events.default_state is set.
  rates: auto
  # Edges that the model always has, such as 'disk -> db'. * and ? are wildcards.
  required_edges: []
  # Edges that the model never has, such as '* -> deploy'.
  forbidden_edges: []
  # Wall time between searches, when there is new data.
  interval: 10s
  # The budget for the window's counts and its log of recent changes.
  memory: 1GiB
  # Candidate parents per variable, where the counts of all families exceed model.memory.
  pool: 10

# Spans of event time. The model covers recent and the reference before it.
window:
  # The window slides by this much at a time.
  pane: 1h
  # What the drift tests take for now.
  recent: 1d
  # What they compare it with.
  reference: 7d

# When a change is worth an alert.
drift:
  # Test for drift as each pane closes.
  enabled: true

# Input past a limit is refused, and the refusal names the setting.
limits:
  # The largest message, or line of a file.
  message_size: 16MiB
  # The deepest nesting of JSON.
  nesting: 32
  # The most characters in the name of an entity, variable or state.
  name_length: 512
  # The most variables.
  variables: 2000
  # The most states of one variable.
  states: 100
  # The most states of all variables together. Memory grows with its square.
  total_states: 6000
  # The most entities that are watched or still in the window.
  entities: 200000

# The status page, the metrics and the health checks.
http:
  # host:port.
  listen: 127.0.0.1:10420

# The folder for checkpoints. Unset: ctbn-stream in the user's state folder.
state_dir: null

# Checkpoints of the counts and offsets.
checkpoint:
  # Wall time between checkpoints.
  interval: 10s

# The log, on stderr.
log:
  # debug, info, warning or error.
  level: info
  # text, or json for one object a line.
  format: text

# The bridges from existing monitoring systems.
bridge:

# Counting and searching on several machines. Needs the ray extra.
cluster:
  # How many Ray workers share the partitions. 0 runs in one process, without Ray.
  workers: 0
  # The Ray cluster, as host:port. Unset: RAY_ADDRESS, or else Ray on this machine.
  address: null
