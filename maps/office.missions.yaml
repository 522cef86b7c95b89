version: 1
missions:
  fetch coffee:
    priority: 1
    steps:
      - {go: kitchen, retries: 2}
      - {ask: "Please put a cup of coffee on my tray.", timeout: 120}
      - {go: laboratory, retries: 2}
      - {ask: "Please take your coffee.", timeout: 120, on_failure: skip}
  patrol:
    repeat: forever
    steps:
      - {go: lobby, on_failure: skip}
      - {wait: 5}
      - {go: library, on_failure: skip}
      - {go: store, on_failure: skip}
  go home:
    steps: [dock]
