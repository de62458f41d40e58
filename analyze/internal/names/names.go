// Package names reads the file in which a user names nodes.
package names

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"sbiscope/internal/sbi"
)

// List is a user's list of nodes.
type List struct {
	entries []entry // the most specific first
}

type entry struct {
	prefix netip.Prefix
	port   uint16
	sbi.Identity
	line int
}

// Lookup returns the most specific entry for an address. A client has port 0, and fits only entries without a port.
func (n *List) Lookup(addr netip.Addr, port uint16) sbi.Identity {
	if n != nil {
		for i := range n.entries {
			if e := &n.entries[i]; e.prefix.Contains(addr) && (e.port == 0 || e.port == port) {
				return e.Identity
			}
		}
	}
	return sbi.Identity{}
}

// Parse reads a CSV file as spreadsheets save it, or a hosts file.
func Parse(data []byte) (*List, error) {
	text, err := decodeText(data)
	if err != nil {
		return nil, err
	}
	var entries []entry
	if separator, isTable := findSeparator(text); isTable {
		entries, err = parseTable(text, separator)
	} else {
		entries, err = parseHosts(text)
	}
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, errors.New("it names no node; each row needs an address and a name or a type")
	}
	slices.SortStableFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(b.prefix.Bits(), a.prefix.Bits()), cmp.Compare(b.port, a.port))
	})
	return &List{entries}, nil
}

// parseHosts reads lines of an address and its names. As for a resolver, the first name of an address counts.
func parseHosts(text string) ([]entry, error) {
	var entries []entry
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		e := entry{line: i + 1}
		if !e.setAddress(words[0]) || len(words) < 2 {
			return nil, fmt.Errorf("line %d: %q is not an address followed by a name", i+1, strings.TrimSpace(line))
		}
		if e.Name = words[1]; len(words) > 2 {
			e.Type = sbi.NFType(words[2])
		}
		if !strings.Contains(e.Name, "localhost") { // every machine has these, and they name no node
			entries = append(entries, e)
		}
	}
	return entries, nil
}

// setAddress reads an address, an address with a port, or a prefix.
func (e *entry) setAddress(text string) bool {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		e.prefix = prefix.Masked()
		return true
	}
	addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if withPort, portErr := netip.ParseAddrPort(text); portErr == nil {
		addr, e.port, err = withPort.Addr(), withPort.Port(), nil
	}
	addr = addr.WithZone("").Unmap()
	e.prefix = netip.PrefixFrom(addr, addr.BitLen())
	return err == nil
}

func isAddress(text string) bool { return new(entry).setAddress(text) }

// findSeparator tells a table from a hosts file by the first line that holds an address.
func findSeparator(text string) (separator rune, isTable bool) {
	titled := false
	for line := range strings.Lines(text) {
		if line = strings.TrimRight(line, "\r\n"); strings.HasPrefix(strings.TrimSpace(line), "#") {
			continue
		}
		words := strings.Fields(line)
		for _, separator := range ",;|\t" {
			cells := strings.Split(line, string(separator))
			if len(cells) < 2 || !slices.ContainsFunc(cells, func(cell string) bool { return isAddress(clean(strings.ReplaceAll(cell, `"`, ""))) }) {
				continue
			}
			// Hosts files have tabs too, but no titles, ports or NF types.
			return separator, separator != '\t' || titled || slices.ContainsFunc(words, isPortOrType)
		}
		if len(words) > 0 && isAddress(words[0]) {
			return 0, false
		}
		titled = titled || len(words) > 0
	}
	// With no address anywhere, let the reader of the likelier format name the line.
	if at := strings.IndexAny(text, ",;"); at >= 0 && titled {
		return rune(text[at]), true
	}
	return 0, false
}

func isPortOrType(word string) bool {
	_, err := strconv.ParseUint(word, 10, 16)
	return err == nil || (sbi.NFType(word) != "" && word == strings.ToUpper(word))
}

// clean takes off the space, the invisible marks and the text guards that spreadsheets leave in a cell.
func clean(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	if inner, ok := strings.CutPrefix(cell, `="`); ok {
		return strings.TrimSuffix(inner, `"`)
	}
	return strings.TrimPrefix(cell, "'")
}

func parseTable(text string, separator rune) ([]entry, error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
	reader.TrimLeadingSpace = separator != '\t'
	var t table
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return t.entries, nil
		}
		if err != nil {
			return nil, err
		}
		for i := range cells {
			cells[i] = clean(cells[i])
		}
		line, _ := reader.FieldPos(0)
		if err := t.addRow(cells, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

// decodeText reads UTF-8 and UTF-16. It does not guess a code page, since a wrong guess would misname a node.
func decodeText(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", errors.New("it is a workbook; save the sheet as CSV")
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\x1a", "").Replace(fromUnicode(data))
	for i, line := range strings.Split(text, "\n") {
		if strings.ContainsAny(line, "\x00\ufffd") && !strings.HasPrefix(line, "#") {
			return "", fmt.Errorf("line %d: %q is not UTF-8 or UTF-16 text; save the file as CSV UTF-8", i+1, line[:min(len(line), 60)])
		}
	}
	return text, nil
}

func fromUnicode(data []byte) string {
	fallback := textunicode.UTF8
	if len(data) > 1 && data[1] == 0 {
		fallback = textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)
	} else if len(data) > 1 && data[0] == 0 {
		fallback = textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)
	}
	// These decoders put U+FFFD for what they can't read, and never fail.
	text, _, _ := transform.Bytes(textunicode.BOMOverride(fallback.NewDecoder()), data)
	return string(text)
}
