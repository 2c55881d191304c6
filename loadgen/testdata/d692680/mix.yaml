version: 1
seed: 7
data:
  users: users.csv
  words: {file: users.csv, order: random}
ignore: ['^PING$']
connect:
  - send: "LOGIN {{users.name}} {{conn}}"
    match: '^LOGIN (?P<user>\w+)'
requests:
  - name: get
    weight: 3
    let: {key: "k{{rand 1 99}}"}
    send: "GET {{user}} {{key}}"
    expect: "GET {{user}} {{key}}"
  - name: set
    send: "SET {{words.city}} {{seq}}"
    contains: "{{seq}}"
  - send: END
    until: END
