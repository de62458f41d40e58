package analyze

import (
	"container/heap"
	"time"

	"sbiscope/analyze/internal/leg"
	"sbiscope/analyze/internal/network"
	"sbiscope/analyze/internal/tree"
)

const (
	fileDelay = int64(5 * time.Second)
	liveDelay = int64(500 * time.Millisecond)
	// maxWaiting bounds the room. Where traffic is that dense, nodes are soon known.
	maxWaiting = 1024
)

// group is trees that were joined together. They are joined once more before the first of them is diagnosed, if more
// is known by then.
type group struct {
	trees []*tree.Span
	// view is the one that they were joined by, and nil where their legs have been mended since.
	view *network.View
	// ongoing marks a part of a loop that goes on. replaced tells that a later join has taken the group's place.
	ongoing, final, replaced bool
}

// waitingRoom holds joined trees for a while. Traffic that comes a little later names their nodes, and they leave in
// the order in which they ended.
type waitingRoom struct {
	delay int64
	trees []waitingTree
}

type waitingTree struct {
	end   int64
	first *tree.Span
	group *group
}

func (w *waitingRoom) Len() int           { return len(w.trees) }
func (w *waitingRoom) Less(i, j int) bool { return w.trees[i].end < w.trees[j].end }
func (w *waitingRoom) Swap(i, j int)      { w.trees[i], w.trees[j] = w.trees[j], w.trees[i] }

// Push and Pop leave the moving to push and pop, which saves boxing each tree.
func (w *waitingRoom) Push(any) {}
func (w *waitingRoom) Pop() any { return nil }

func (w *waitingRoom) push(g *group) {
	for _, first := range g.trees {
		last := first.LastAttempt()
		end := last.Start
		if last.Done != leg.Never {
			end = last.Done
		}
		w.trees = append(w.trees, waitingTree{end, first, g})
		heap.Push(w, nil)
	}
}

func (w *waitingRoom) pop() waitingTree {
	heap.Pop(w)
	last := len(w.trees) - 1
	next := w.trees[last]
	w.trees[last], w.trees = waitingTree{}, w.trees[:last]
	return next
}

// hasDue reports whether the room is full, a tree has waited long enough, or the clock was set back past it.
func (w *waitingRoom) hasDue(now int64) bool {
	if len(w.trees) == 0 {
		return false
	}
	end := w.trees[0].end
	return len(w.trees) > maxWaiting || end+w.delay <= now || end-fileDelay > now
}
