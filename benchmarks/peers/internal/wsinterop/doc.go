// Package wsinterop has only tests. They run framewire's WebSocket against peers
// that others wrote: gorilla/websocket, coder/websocket and Node's ws, each as client
// and as server, the chat example's page in Chromium, and the MQTT example with
// Mosquitto's clients and MQTT.js.
package wsinterop
