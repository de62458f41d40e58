package decode

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/zeebo/xxh3"
)

// overInflatedStart is what is kept of a body that inflates past the limit. A few
// packets can hold thousands of those, so each must cost little.
const overInflatedStart = 4 << 10

// appendBody adds content to m, up to a limit or the first hole. It returns how many bytes it kept.
func (d *Decoder) appendBody(m *Message, data []byte, end bool) int {
	if m.BodySize += int64(len(data)); m.BodyLost {
		return 0
	}
	if room := d.config.MaxBody - len(m.Body); len(data) > room {
		data, m.BodyCut = data[:room], true
	}
	if end && m.Body == nil && len(data) > 0 && len(data) <= maxSharedBody {
		m.Body = d.bodies.share(data)
	} else {
		m.Body = append(m.Body, data...)
	}
	return len(data)
}

// bodies remembers recent small bodies. A relay passes one on unchanged, and its legs then share it.
type bodies [256][]byte

const maxSharedBody = 4 << 10

func (b *bodies) share(data []byte) []byte {
	slot := &b[xxh3.Hash(data)%uint64(len(b))]
	if !bytes.Equal(*slot, data) {
		*slot = slices.Clip(bytes.Clone(data))
	}
	return *slot
}

// contentLength returns the length that m is known to declare, or -1.
func contentLength(m *Message) int64 {
	for i := range m.Headers {
		if f := &m.Headers[i]; f.Name == "content-length" && f.Marks == 0 {
			if length, err := strconv.ParseInt(f.Value, 10, 64); err == nil && length >= 0 {
				return length
			}
		}
	}
	return -1
}

// isGzip goes by the content too, since the header that says so may be unknown.
func isGzip(m *Message) bool {
	if !bytes.HasPrefix(m.Body, []byte("\x1f\x8b\x08")) {
		return false
	}
	unknown := m.HeadersCut
	for _, f := range m.Headers {
		if f.Name == "content-encoding" && f.Marks&ValueUnknown == 0 {
			return strings.Contains(strings.ToLower(f.Value), "gzip")
		}
		unknown = unknown || f.Marks&ValueUnknown != 0
	}
	return unknown
}

// finishBody undoes the content coding of a complete message. It returns how much the body grew.
func (d *Decoder) finishBody(m *Message) (grown int) {
	if m.BodyCut {
		d.counts.limits[limitBody]++
	}
	if !isGzip(m) {
		return 0
	}
	before := len(m.Body)
	content, err := d.inflater.inflate(m.Body, d.config.MaxInflatedBody+1)
	switch {
	case len(content) > d.config.MaxInflatedBody:
		d.counts.limits[limitInflatedBody]++
		content, m.BodyCut = content[:min(d.config.MaxInflatedBody, overInflatedStart)], true
	case err != nil && !m.BodyCut && !m.BodyLost:
		d.counts.brokenBodies++
		return 0 // as it was sent
	case len(content) > d.config.MaxBody:
		if !m.BodyCut {
			d.counts.limits[limitBody]++
		}
		content, m.BodyCut = content[:d.config.MaxBody], true
	}
	m.Body = bytes.Clone(content)
	return len(m.Body) - before
}

// inflater keeps the buffers of gzip from one body to the next.
type inflater struct {
	in   bytes.Reader
	gzip gzip.Reader
	out  bytes.Buffer
}

// inflate returns at most limit bytes, also beside an error. They are valid until the next call.
func (z *inflater) inflate(body []byte, limit int) ([]byte, error) {
	z.in.Reset(body)
	z.out.Reset()
	if err := z.gzip.Reset(&z.in); err != nil {
		return nil, err
	}
	_, err := io.CopyN(&z.out, &z.gzip, int64(limit))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return z.out.Bytes(), err
}
