package callback

import "github.com/framewire-go/framewire/internal/mark"

// Task is a request that the application works on beside others of the same
// connection. Its own goroutine sends the reply, unless that has to wait for an
// earlier one. Then whoever sends the earlier one sends it too.
type Task struct {
	// Ordered makes the reply wait for those of earlier Ordered tasks.
	Ordered bool

	// Reply sends the result, and Size is the memory that the result holds until
	// then. Set both before FinishTask. Reply is nil if there is nothing to send.
	Reply func() error
	Size  int

	waiting bool // it has finished before its turn
	next    *Task
}

// tasks is a connection's Tasks, from their start until their reply.
type tasks struct {
	first, last *Task // the Ordered ones
	count       int
	waiting     int // the Size of those that wait for their turn
}

var replyWaits = mark.New("a finished reply waits for its turn")

// Tasks returns how many tasks have started and not replied.
func (c *Calls) Tasks() int {
	if c.more == nil {
		return 0
	}
	return c.more.tasks.count
}

// WaitingReplies returns the memory of the replies that wait for their turn.
func (c *Calls) WaitingReplies() int {
	if c.more == nil {
		return 0
	}
	return c.more.tasks.waiting
}

// StartTask records that the application is about to work on task.
func (c *Calls) StartTask(task *Task) {
	t := &c.extend().tasks
	t.count++
	switch {
	case !task.Ordered:
	case t.last == nil:
		t.first, t.last = task, task
	default:
		t.last.next, t.last = task, task
	}
}

// FinishTask records that task has its result. It returns task if the caller is to
// send the reply now, and nil if that must wait.
func (c *Calls) FinishTask(task *Task) *Task {
	t := &c.more.tasks
	if !task.Ordered || task == t.first {
		return task
	}
	replyWaits.Reach()
	task.waiting = true
	t.waiting += task.Size
	return nil
}

// Replied records that the reply of task has been sent. It returns the task whose
// reply the caller is to send next, or nil.
func (c *Calls) Replied(task *Task) *Task {
	t := &c.more.tasks
	t.count--
	if !task.Ordered {
		return nil
	}
	t.first = task.next
	switch {
	case t.first == nil:
		t.last = nil
	case t.first.waiting:
		t.waiting, t.first.waiting = t.waiting-t.first.Size, false
		return t.first
	}
	return nil
}

// DropReplies frees the replies that wait for their turn.
func (c *Calls) DropReplies() {
	if c.WaitingReplies() == 0 {
		return
	}
	t := &c.more.tasks
	for task := t.first; task != nil; task = task.next {
		if task.waiting {
			task.Reply, task.Size = nil, 0
		}
	}
	t.waiting = 0
}
