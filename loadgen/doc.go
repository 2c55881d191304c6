// Package loadgen puts load on a server, checks its replies and measures them.
//
// [Run] drives any [codec.Protocol] through the engine's client; [RunFunc]
// drives a blocking function, for flows that span several connections. Both
// return a [Result], which can be judged by thresholds, saved, merged with
// others, and written as text or as an HTML page.
//
// A [Scenario] describes a workload in a file: a login for each connection, and a
// mix of named requests with the replies that they must get. It can pair replies by
// an id, run flows of several steps, answer heartbeats, and count and time pushes.
//
// In a closed loop each reply releases the next request, which finds a server's
// throughput. In an open loop requests fall due at a set rate and latency counts
// from that moment, so a stall weighs as much as it would on real users.
//
// Over UDP, replies are paired with requests by their content. A request without a
// reply is lost, and late, reordered and repeated replies are counted in [Datagrams].
//
// Nothing is allocated per message. Memory grows with the connections and by a
// few kilobytes for each second of the run, and for each name in its scenario.
package loadgen
