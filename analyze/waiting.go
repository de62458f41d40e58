package analyze

import (
	"container/heap"
	"time"

	"sbiscope/analyze/internal/leg"
)

const (
	fileDelay = int64(5 * time.Second)
	liveDelay = int64(500 * time.Millisecond)
	// mostWaiting bounds the room. Where traffic is that dense, nodes are soon known.
	mostWaiting = 1024
)

// waitingRoom holds joined trees for a while. Traffic that comes a little later
// names their nodes, and they leave in the order in which they ended.
type waitingRoom struct {
	delay int64
	trees []waitingTree
}

type waitingTree struct {
	end  int64
	root *leg.Leg
}

func (w *waitingRoom) Len() int           { return len(w.trees) }
func (w *waitingRoom) Less(i, j int) bool { return w.trees[i].end < w.trees[j].end }
func (w *waitingRoom) Swap(i, j int)      { w.trees[i], w.trees[j] = w.trees[j], w.trees[i] }

// Push and Pop leave the moving to push and pop, which saves boxing each tree.
func (w *waitingRoom) Push(any) {}
func (w *waitingRoom) Pop() any { return nil }

func (w *waitingRoom) push(root *leg.Leg) {
	end := root.Start
	if root.Done != leg.Never {
		end = root.Done
	}
	w.trees = append(w.trees, waitingTree{end, root})
	heap.Push(w, nil)
}

func (w *waitingRoom) pop() *leg.Leg {
	heap.Pop(w)
	last := len(w.trees) - 1
	root := w.trees[last].root
	w.trees[last], w.trees = waitingTree{}, w.trees[:last]
	return root
}

func (w *waitingRoom) isFull() bool { return len(w.trees) > mostWaiting }

// hasDue reports whether a tree has waited long enough, or the clock was set back past it.
func (w *waitingRoom) hasDue(now int64) bool {
	return len(w.trees) > 0 && (w.trees[0].end+w.delay <= now || w.trees[0].end-fileDelay > now)
}
