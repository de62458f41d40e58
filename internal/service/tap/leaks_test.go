package tap

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"sbiscope/capture"
	"sbiscope/internal/codec"
	"sbiscope/internal/testkit/markers"
	"sbiscope/internal/traffic"
)

func TestNoMarkerReachesTheSpoolOrTheLog(t *testing.T) {
	planted := markers.Plant(7, time.Now().Add(-time.Minute))
	var file bytes.Buffer
	must(t, traffic.WritePcap(&file, planted.Packets))
	src, err := capture.Open([]string{"-"}, capture.Config{Stdin: &file})
	must(t, err)
	r := newRig(t, t.TempDir())
	r.Options.MaskKey = []byte("key")
	must(t, errors.Join(newTap(r.Config).run(t.Context(), src, away), src.Close()))
	if got := int(r.metric("spool_traces")); got < planted.Requests {
		t.Errorf("the spool has %d traces of %d requests", got, planted.Requests)
	}

	batches, err := filepath.Glob(filepath.Join(r.Spool, "*-*"))
	must(t, err)
	var spooled []byte
	for _, path := range batches {
		data, err := os.ReadFile(path)
		must(t, err)
		fields, err := codec.Decompress(data)
		must(t, err)
		spooled = append(spooled, fields...)
	}
	planted.WantNone(t, "the spool", spooled, true)
	planted.WantNone(t, "the log", []byte(r.logged()), true)
}
