version: 1
id: '"id":(\d+)'
fail: '"error":'
requests:
  - name: price
    weight: 8
    send: '{"jsonrpc":"2.0","id":{{id}},"method":"price"}'
    contains: '"result":"42"'
  - name: report
    send: '{"jsonrpc":"2.0","id":{{id}},"method":"report"}'
  - name: checkout
    steps:
      - name: create
        send: '{"jsonrpc":"2.0","id":{{id}},"method":"create"}'
        match: '"result":"(?P<order>\w+)"'
      - name: pay
        send: '{"jsonrpc":"2.0","id":{{id}},"method":"pay","params":{"order":"{{order}}"}}'
        contains: paid
