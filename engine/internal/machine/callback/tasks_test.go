package callback

import (
	"slices"
	"strings"
	"testing"

	"github.com/framewire-go/framewire/internal/testkit/expect"
)

func TestTheOrderOfReplies(t *testing.T) {
	// Tasks start in the order of these names. The digits are Ordered.
	const names = "12a3b"
	var c Calls // each script finds it as the one before has left it
	for finished, want := range map[string]string{
		"12a3b": "1|2|a|3|b|",
		"b3a21": "b||a||123|",
		"2a1b3": "|a|12|b|3|",
		"31a2b": "|1|a|23|b|",
	} {
		list := make([]*Task, len(names))
		for i, name := range names {
			list[i] = &Task{Ordered: name <= '9', Size: 1 << i}
			c.StartTask(list[i])
		}
		expect.Equal(t, "Tasks", c.Tasks(), len(names))
		got, waiting := "", 0
		for _, name := range finished {
			task := list[strings.IndexRune(names, name)]
			waiting += task.Size
			for task = c.FinishTask(task); task != nil; task = c.Replied(task) {
				got, waiting = got+string(names[slices.Index(list, task)]), waiting-task.Size
			}
			got += "|"
			expect.Equal(t, "WaitingReplies", c.WaitingReplies(), waiting)
		}
		expect.Equal(t, "replies after each of "+finished, got, want)
		expect.Equal(t, "Idle", c.Idle(), true)
	}
}

func TestATaskMayStartAfterAnotherHasReplied(t *testing.T) {
	var c Calls
	first, second, third := &Task{Ordered: true}, &Task{Ordered: true}, &Task{Ordered: true}
	c.StartTask(first)
	c.StartTask(second)
	c.Replied(c.FinishTask(first))
	c.StartTask(third)
	expect.Equal(t, "the third, before its turn", c.FinishTask(third), nil)
	expect.Equal(t, "the one behind the second", c.Replied(c.FinishTask(second)), third)
}

func TestDropRepliesFreesOnlyThoseThatWait(t *testing.T) {
	var c Calls
	c.DropReplies()
	reply := func() error { return nil }
	running, waiting := &Task{Ordered: true, Reply: reply, Size: 1}, &Task{Ordered: true, Reply: reply, Size: 2}
	c.StartTask(running)
	c.StartTask(waiting)
	c.FinishTask(waiting)
	c.DropReplies()
	expect.Equal(t, "replies that are kept", [2]bool{running.Reply != nil, waiting.Reply != nil}, [2]bool{true, false})
	expect.Equal(t, "WaitingReplies", c.WaitingReplies(), 0)
	expect.Equal(t, "the next task", c.Replied(c.FinishTask(running)), waiting)
	expect.Equal(t, "WaitingReplies once its turn has come", c.WaitingReplies(), 0)
}
