package web

import (
	"regexp"
	"slices"
)

// keyLogLine matches a line of RFC 9850, or the form that OpenSSL prints.
var keyLogLine = regexp.MustCompile(
	`(?i)(?:^|[\r\n])\x{FEFF}?[ \t]*\w+[ \t]+(?:Session-ID:)?[0-9a-f]{16,}[ \t]+(?:Master-Key:)?[0-9a-f]{16}`)

// isKeyLog judges a file by its start: text with a line of secrets. Like the reader of
// key logs, it leaves out zeros and byte-order marks, which turns UTF-16 and UTF-32 into ASCII.
func isKeyLog(start []byte) bool {
	text := slices.DeleteFunc(slices.Clone(start), func(b byte) bool { return b == 0 || b >= 0xFE })
	// A pcapng file can hold such lines too, after the small numbers of its header.
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '\t' }) && keyLogLine.Match(text)
}
