package leg

import (
	"bytes"
	"math"
	"strings"

	"github.com/tidwall/gjson"
	"github.com/zeebo/xxh3"

	"sbiscope/internal/sbi"
)

// maxJSONDepth is deeper than any 3GPP type nests. Each level reads its text again, so deeper values are hashed as
// text.
const maxJSONDepth = 24

// Meaning hashes a body so that writing it again changes nothing: JSON by value, and multipart by its parts. URIs
// count without their host, which a SEPP makes telescopic (clause 6.1.4.3.2).
func Meaning(body []byte) uint64 {
	text := bytes.TrimLeft(body, " \t\r\n")
	if len(text) > 0 && (text[0] == '{' || text[0] == '[') {
		return hashJSON(gjson.ParseBytes(text), maxJSONDepth)
	}
	if !bytes.HasPrefix(text, []byte("--")) {
		return xxh3.Hash(body)
	}
	parts := sbi.Parts("", body)
	if len(parts) == 0 {
		return xxh3.Hash(body)
	}
	var sum uint64
	for _, part := range parts {
		if strings.Contains(part.ContentType, "json") {
			sum += hashJSON(gjson.ParseBytes(part.Body), maxJSONDepth)
		} else {
			sum += xxh3.Hash(part.Body)
		}
	}
	return sum
}

func hashJSON(value gjson.Result, depth int) uint64 {
	switch {
	case value.Type == gjson.String:
		return xxh3.HashString(withoutHost(value.Str))
	case value.Type == gjson.Number:
		return mix(uint64(gjson.Number), math.Float64bits(value.Num))
	case value.Type != gjson.JSON || depth == 0:
		return xxh3.HashString(value.Raw)
	}
	sum, isObject := uint64(value.Raw[0]), value.IsObject()
	value.ForEach(func(name, item gjson.Result) bool {
		if isObject {
			sum += mix(xxh3.HashString(name.Str), hashJSON(item, depth-1))
		} else {
			sum = mix(sum, hashJSON(item, depth-1))
		}
		return true
	})
	return sum
}

func withoutHost(text string) string {
	if !strings.HasPrefix(text, "http") {
		return text
	}
	authority := sbi.Authority(text)
	if authority == "" {
		return text
	}
	_, rest, _ := strings.Cut(text, "://"+authority)
	return rest
}

// mix hashes an ordered pair.
func mix(a, b uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	a = (a ^ a>>29) * odd
	a = (a ^ b ^ a>>32) * odd
	return a ^ a>>29
}
