package main

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// preferHugePages asks for huge pages where the heap will grow, which spares a
// short run most of its page faults. The collector frees the room, and the advice stays.
// Call it before the work starts: beside it, the room would count as live and double the heap.
func preferHugePages() {
	_ = unix.Madvise(make([]byte, 96<<20), unix.MADV_HUGEPAGE) // a kernel without them refuses
	runtime.GC()
}
