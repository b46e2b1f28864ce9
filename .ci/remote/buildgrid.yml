# One server for storage, the action cache and scheduling. servers.sh fills in @PORT@ and @DIR@.
server:
  - !channel
    address: "127.0.0.1:@PORT@"
    insecure-mode: true
authorization:
  method: none
monitoring:
  enabled: false
connections:
  - !sql-connection &sql
    connection-string: sqlite:///@DIR@/jobs.db
    connection-timeout: 30
storages:
  - !disk-storage &storage
    path: "@DIR@/cas"
caches:
  - !lru-action-cache &cache
    storage: *storage
    max-cached-refs: 4096
    allow-updates: true
    cache-failed-actions: false
schedulers:
  - !sql-scheduler &scheduler
    sql: *sql
    storage: *storage
    action-cache: *cache
    poll-interval: 0.1
    property-set: !dynamic-property-set
      match-property-keys: [pool]
    assigners:
      - !priority-age-assigner
        count: 1
        interval: 0.1
instances:
  - name: ""
    services:
      - !action-cache
        cache: *cache
      - !execution
        scheduler: *scheduler
      - !cas
        storage: *storage
      - !bytestream
        storage: *storage
thread-pool-size: 100
