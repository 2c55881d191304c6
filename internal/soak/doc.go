// Package soak holds the tests that put the engine and every protocol under
// faults and at scale. The ordinary test run has short forms of them, and three
// targets run the long ones:
//
//   - "make soak" runs the soak for a set time.
//   - "make scale-download" sends a file of 2 GiB to a slow reader, in plaintext and
//     under TLS. The file is written under TMPDIR, and is read from the disk if that is on one.
//   - "make scale-topics" publishes to 10,000 subscribers, a tenth of them slow or
//     stalled, for five minutes under each policy. It needs a descriptor limit of 11,100.
//
// The last two need Linux, and print their figures.
package soak
