version: 1
data:
  users: users.csv
connect:
  - expect: '{"op":"hello"}'
  - send: '{"op":"login","user":{{json users.name}},"password":{{json users.password}}}'
    match: '"token":"(?P<token>\w+)"'
requests:
  - name: say
    let: {words: "{{text 10 80}}"}
    send: '{"op":"say","token":"{{token}}","text":"{{words}}"}'
    expect: '{"op":"said","text":"{{words}}"}'
    think: 50ms-150ms
