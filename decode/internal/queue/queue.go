// Package queue is an intrusive list for things that wait for a time-out. It does not allocate.
package queue

// Link is the part of a T that joins it to a Queue. It is in at most one at a time.
type Link[T any] struct {
	// Since is the time that Push was given.
	Since int64

	prev, next *Link[T]
	queue      *Queue[T]
	item       *T
}

// Queue holds items in the order of their last Push. The zero value is empty.
type Queue[T any] struct {
	first, last *Link[T]
}

// Push moves an item to the back of q, out of any queue that held it.
func (q *Queue[T]) Push(link *Link[T], item *T, now int64) {
	link.Remove()
	link.Since, link.item, link.queue, link.prev = now, item, q, q.last
	if q.last == nil {
		q.first = link
	} else {
		q.last.next = link
	}
	q.last = link
}

// First returns the item that has waited longest, or nil.
func (q *Queue[T]) First() *T {
	if q.first == nil {
		return nil
	}
	return q.first.item
}

// Due returns the first item if it has waited that long. A clock that was set
// back by as much makes it due too, so that no item waits for ever.
func (q *Queue[T]) Due(now, wait int64) *T {
	if q.first == nil || max(now-q.first.Since, q.first.Since-now) < wait {
		return nil
	}
	return q.first.item
}

// Next returns the item behind l, or nil.
func (l *Link[T]) Next() *T {
	if l.next == nil {
		return nil
	}
	return l.next.item
}

// In reports whether q holds l.
func (l *Link[T]) In(q *Queue[T]) bool { return l.queue == q }

// Remove takes l out of its queue, if it is in one.
func (l *Link[T]) Remove() {
	if l.queue == nil {
		return
	}
	if l.prev == nil {
		l.queue.first = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		l.queue.last = l.prev
	} else {
		l.next.prev = l.prev
	}
	l.prev, l.next, l.queue = nil, nil, nil
}
