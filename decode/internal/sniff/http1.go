package sniff

import (
	"bytes"
	"regexp"
	"strings"
)

// maxHead is the longest request or status head that is read.
const maxHead = 32 << 10

var (
	version = []byte("HTTP/1.")
	headEnd = []byte("\r\n\r\n")
	methods = []string{"GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"}
	// sbiPath matches the API name and version of TS 29.501 4.4.1, and the token endpoint.
	sbiPath = regexp.MustCompile(`/n[a-z0-9]+-[a-z0-9-]+/v[0-9]|/oauth2/token`)
)

// Head is the start line and the header lines of an HTTP/1.1 message.
type Head struct {
	Method, Target string // of a request
	Status         string // of a response
	lines          string
}

// Size returns about how long the head is.
func (h *Head) Size() int { return len(h.Target) + len(h.lines) }

// IsSBI reports whether h is a request to a 5G service.
func (h *Head) IsSBI() bool { return IsSBIPath(h.Target) }

// IsSBIPath reports whether a path is that of a 5G service.
func IsSBIPath(path string) bool { return sbiPath.MatchString(path) }

// Fields yields the header fields, with their names in lower case.
func (h *Head) Fields(yield func(name, value string) bool) {
	for line := range strings.SplitSeq(h.lines, "\r\n") {
		if name, value, ok := strings.Cut(line, ":"); ok && !yield(strings.ToLower(name), strings.Trim(value, " \t")) {
			return
		}
	}
}

// Get returns the value of the first field with a name, or "".
func (h *Head) Get(wanted string) string {
	for name, value := range h.Fields {
		if name == wanted {
			return value
		}
	}
	return ""
}

// Heads finds the message heads in one direction. It does not frame bodies, so holes can't mislead it.
type Heads struct {
	held   []byte // the last line, or the head so far
	inHead bool
}

// Size returns how many bytes s keeps.
func (s *Heads) Size() int { return cap(s.held) }

// Next returns the first head that ends in data, and the bytes after it. It returns nil when data is used up.
func (s *Heads) Next(data []byte) (head *Head, rest []byte) {
	for len(data) > 0 {
		line := data
		if end := bytes.IndexByte(data, '\n'); end >= 0 {
			line = data[:end+1]
		}
		data = data[len(line):]
		if len(s.held)+len(line) > maxHead {
			// A request may follow a body that has no line end.
			s.held, s.inHead, line = s.held[:0], false, line[max(len(line)-maxHead/4, 0):]
		}
		s.held = append(s.held, line...)
		switch {
		case line[len(line)-1] != '\n':
		case !s.inHead:
			if s.inHead = bytes.Contains(s.held, version); !s.inHead {
				s.held = s.held[:0]
			}
		case bytes.HasSuffix(s.held, headEnd):
			head, *s = parseHead(string(s.held)), Heads{}
			return head, data
		}
	}
	return nil, nil
}

func parseHead(text string) *Head {
	start, lines, _ := strings.Cut(text, "\r\n")
	head := &Head{lines: lines}
	before, after, _ := strings.Cut(start, string(version))
	if words := strings.Fields(after); len(words) > 1 {
		head.Status = words[1]
		return head
	}
	words := strings.Fields(before)
	if len(words) < 2 {
		return head
	}
	for _, method := range methods {
		if strings.HasSuffix(words[len(words)-2], method) {
			head.Method, head.Target = method, words[len(words)-1]
		}
	}
	return head
}
