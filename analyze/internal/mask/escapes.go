package mask

import (
	"bytes"
	"strconv"
)

// maxEscapeDepth covers a URL in a query, in JSON that an error quotes, which a relay's error quotes again.
const maxEscapeDepth = 6

// escapeAt reads a percent-escape or one of JSON. Its width is 0 where there is none, or it means more than ASCII.
func escapeAt(text []byte) (c byte, width int) {
	var digits []byte
	switch {
	case text[0] == '%' && len(text) >= 3:
		digits, width = text[1:3], 3
	case text[0] != '\\' || len(text) < 2:
		return 0, 0
	case text[1] == 'u' && len(text) >= 6:
		digits, width = text[2:6], 6
	default:
		if i := bytes.IndexByte([]byte(`"'\/nrt`), text[1]); i >= 0 {
			return "\"'\\/\n\r\t"[i], 2
		}
		return 0, 0
	}
	if !hexDigit.all(digits) {
		return 0, 0
	}
	value, err := strconv.ParseUint(string(digits), 16, 7)
	if err != nil {
		return 0, 0
	}
	return byte(value), width
}

// unescape undoes one layer of escapes. It returns nil where there is none.
func unescape(text []byte) []byte {
	if bytes.IndexByte(text, '%') < 0 && bytes.IndexByte(text, '\\') < 0 {
		return nil
	}
	plain := make([]byte, 0, len(text))
	for at := 0; at < len(text); {
		c, width := escapeAt(text[at:])
		if width == 0 {
			c, width = text[at], 1
		}
		plain, at = append(plain, c), at+width
	}
	if len(plain) == len(text) {
		return nil
	}
	return plain
}

// origins tells for each position in the result of unescape, and for its end, the position in text.
func origins(text []byte) []int {
	positions := make([]int, 0, len(text)+1)
	for at := 0; at < len(text); {
		_, width := escapeAt(text[at:])
		positions, at = append(positions, at), at+max(width, 1)
	}
	return append(positions, len(text))
}

// unescapeAll undoes every layer.
func unescapeAll(text []byte) []byte {
	for range maxEscapeDepth {
		plain := unescape(text)
		if plain == nil {
			break
		}
		text = plain
	}
	return text
}
