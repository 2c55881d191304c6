package callback

import (
	"slices"
	"testing"
)

func TestTheOrderOfReplies(t *testing.T) {
	// Tasks start in the order of these names. The digits are Ordered.
	const names = "12a3b"
	for finished, want := range map[string]string{
		"12a3b": "1|2|a|3|b|",
		"b3a21": "b||a||123|",
		"2a1b3": "|a|12|b|3|",
	} {
		var all tasks
		list := make([]*Task, len(names))
		for i, name := range names {
			list[i] = &Task{Ordered: name <= '9'}
			all.start(list[i])
		}
		equal(t, "count", all.count, len(names))
		var got []byte
		for _, name := range []byte(finished) {
			all.finish(list[slices.Index([]byte(names), name)])
			for all.ready.first != nil {
				got = append(got, names[slices.Index(list, all.ready.pop())])
			}
			got = append(got, '|')
		}
		equal(t, "replies after each of "+finished, string(got), want)
	}
}

func TestATaskListTakesMoreAfterAPop(t *testing.T) {
	var l taskList
	a, b, c := new(Task), new(Task), new(Task)
	l.push(a)
	l.push(b)
	first := l.pop()
	l.push(c)
	equal(t, "the order", [3]*Task{first, l.pop(), l.pop()}, [3]*Task{a, b, c})
}
