package machine

// Task is a request that the application works on beside others of the same
// connection.
type Task struct {
	// Reply sends the result. The loop calls it once the Task has finished and
	// there is room for it.
	Reply func() error

	// Ordered makes the reply wait for those of earlier Ordered tasks.
	Ordered bool

	finished bool
	next     *Task
}

// tasks is a connection's Tasks, from their start until their reply.
type tasks struct {
	ordered taskList // Ordered tasks whose turn has not come
	ready   taskList // tasks whose reply may be sent
	count   int      // tasks that have not replied
}

func (t *tasks) start(task *Task) {
	t.count++
	if task.Ordered {
		t.ordered.push(task)
	}
}

func (t *tasks) finish(task *Task) {
	if task.finished = true; !task.Ordered {
		t.ready.push(task)
	}
	for t.ordered.first != nil && t.ordered.first.finished {
		t.ready.push(t.ordered.pop())
	}
}

type taskList struct{ first, last *Task }

func (l *taskList) push(t *Task) {
	if l.last == nil {
		l.first = t
	} else {
		l.last.next = t
	}
	l.last = t
}

func (l *taskList) pop() *Task {
	t := l.first
	if l.first, t.next = t.next, nil; l.first == nil {
		l.last = nil
	}
	return t
}
