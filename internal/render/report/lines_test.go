package report

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"testing"

	"sbiscope/analyze"
)

func TestLinesAreThoseOfEncodingJSONInOrder(t *testing.T) {
	var got, want bytes.Buffer
	lines := NewLines(&got)
	for i := range 2000 {
		trace := hostileTrace()
		trace.ID, trace.Path = strconv.Itoa(i), `"request":null,"response":null`
		trace.Legs = append(trace.Legs, analyze.Leg{Response: &analyze.Message{Body: bytes.Repeat([]byte("é\xff\x7f\\"), i)}}, analyze.Leg{})[:i%3+1]
		if err := errors.Join(lines.Write(trace), JSON(&want, trace, "")); err != nil {
			t.Fatal(err)
		}
	}
	if got.Len() == 0 {
		t.Error("every line waits for Flush")
	}
	if err := lines.Flush(); err != nil || !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Errorf("got %d bytes and %v, want %d bytes", got.Len(), err, want.Len())
	}
}

func TestLinesReportAFailedWrite(t *testing.T) {
	reader, writer := io.Pipe()
	lines := NewLines(writer)
	if err := errors.Join(reader.Close(), lines.Write(hostileTrace()), lines.Flush()); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
