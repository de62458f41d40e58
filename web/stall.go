package web

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"
)

// A request's body must bring minProgress bytes within each maxStall. The slowest link does,
// and a client that sends a byte now and then can't keep one of the few places for uploads.
const (
	maxStall    = 30 * time.Second
	minProgress = 16 << 10
)

var errStalled = &problem{Status: http.StatusRequestTimeout, Detail: fmt.Sprintf(
	"the upload stalled: less than %d KiB came in %v; send it again", minProgress>>10, maxStall)}

// steadyBody gives up on a client that stalls, however long a steady upload takes.
type steadyBody struct {
	io.ReadCloser
	control *http.ResponseController
	owed    int // until the deadline moves on
}

// newSteadyBody sets a deadline at once, since net/http also reads the body of a request that is refused.
func newSteadyBody(w http.ResponseWriter, body io.ReadCloser) *steadyBody {
	b := &steadyBody{ReadCloser: body, control: http.NewResponseController(w)}
	_ = b.control.SetReadDeadline(time.Now().Add(maxStall)) // not every ResponseWriter has deadlines
	return b
}

func (b *steadyBody) Read(p []byte) (int, error) {
	if b.owed <= 0 {
		b.owed = minProgress
		_ = b.control.SetReadDeadline(time.Now().Add(maxStall))
	}
	n, err := b.ReadCloser.Read(p)
	b.owed -= n
	switch {
	case err == io.EOF:
		b.pause()
	case errors.Is(err, os.ErrDeadlineExceeded):
		b.owed, err = minProgress, errStalled
	}
	return n, err
}

// pause lifts the deadline while the server is the one that waits. Over HTTP/2, one that has passed can't be moved.
func (b *steadyBody) pause() {
	b.owed = 0
	_ = b.control.SetReadDeadline(time.Time{})
}
