package output

import (
	"strings"
	"testing"

	"github.com/framewire-go/framewire/pool"
)

func TestOutboundKeepsOrder(t *testing.T) {
	// A script queues its small letters, cuts at each "|", and puts each capital
	// letter ahead of all the rest.
	for script, want := range map[string]string{
		"":         "",
		"ab":       "ab",
		"|a||b|":   "a b",
		"ab|cd|e":  "ab cd e",
		"aX":       "X a",
		"a|bX|cY":  "Y X a b c",
		"a|b|c|d|": "a b c d",
	} {
		o := outbound{wireLength: 1000, wireStorage: 1024}
		for _, step := range script {
			switch b := buffer(string(step)); {
			case step == '|':
				o.cut()
			case step < 'a':
				o.insert(&b, true)
				equal(t, "storage left with the giver", b.Cap(), 0)
			default:
				o.queue.Append(b.Bytes())
			}
		}
		for pieces := strings.Fields(want); ; pieces = pieces[1:] {
			length := len(strings.Join(pieces, ""))
			equal(t, script+": queued, unsent and storage",
				[3]int{o.queued(), o.unsent(), o.storage()}, [3]int{length, 1000 + length, 1024 + 256*len(pieces)})
			if len(pieces) == 0 {
				break
			}
			var b pool.Buffer
			o.take(&b)
			equal(t, script+": taken", string(b.Bytes()), pieces[0])
		}
	}
}

func TestAChunkKeepsOnlyTheStorageItNeeds(t *testing.T) {
	var o outbound
	o.queue.Grow(4096)
	o.queue.Append([]byte("a"))
	o.cut()
	equal(t, "storage", o.storage(), 256)
}

func TestOnlyAShortListOfChunksIsKept(t *testing.T) {
	for count, kept := range map[int]bool{keptChunkSlots: true, keptChunkSlots + 1: false} {
		var o outbound
		for range count {
			o.queue = buffer("a")
			o.cut()
		}
		for range count {
			var b pool.Buffer
			o.take(&b)
			equal(t, "taken", b.Len(), 1)
		}
		equal(t, "the list is kept", o.chunks.list != nil, kept)
	}
}

func TestDropRemembersALoss(t *testing.T) {
	for _, messages := range []bool{false, true} {
		o := outbound{queue: buffer("a"), messages: messages}
		o.cut()
		o.queue = buffer("b")
		for range 2 {
			o.drop()
			equal(t, "queued and storage", o.queued()+o.storage(), 0)
			equal(t, "lost and messages", [2]bool{o.lost, o.messages}, [2]bool{messages, false})
		}
	}
}
