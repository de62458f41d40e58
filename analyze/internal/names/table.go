package names

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"sbiscope/internal/sbi"
)

type column int

const (
	otherColumn column = iota
	addressColumn
	portColumn
	nameColumn
	typeColumn
)

// titles gives the column of each title, in lower case and with letters only.
var titles = func() map[string]column {
	byTitle := map[string]column{}
	for c, list := range map[column]string{
		addressColumn: "address addr ip ipaddress ipaddr ipv ipvaddress prefix cidr subnet addressorprefix addressprefix",
		portColumn:    "port tcpport sbiport",
		nameColumn:    "name nodename nfname hostname fqdn node label",
		typeColumn:    "type nftype nodetype role",
	} {
		for title := range strings.FieldsSeq(list) {
			byTitle[title] = c
		}
	}
	return byTitle
}()

type place struct {
	prefix netip.Prefix
	port   uint16
}

// table collects the rows of a nodes CSV.
type table struct {
	columns []column // nil without a row of titles
	entries []entry
	seen    map[place]entry
}

func (t *table) addRow(cells []string, line int) error {
	filled := slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return cell == "" })
	if len(filled) == 0 {
		return nil
	}
	if !slices.ContainsFunc(filled, isAddress) {
		if isTitles, err := t.setTitles(cells); isTitles || strings.HasPrefix(filled[0], "#") {
			return err
		}
		// A heading may stand above the table, but a mistyped address is no heading.
		if t.columns == nil && len(t.entries) == 0 && !looksLikeAddress(filled[0]) {
			return nil
		}
	}
	if strings.HasPrefix(filled[0], "#") {
		return nil
	}
	e := entry{line: line}
	if t.columns == nil {
		cells = filled
	}
	if err := e.fill(cells, t.columnsOf(cells)); err != nil {
		return err
	}
	return t.add(e)
}

func looksLikeAddress(cell string) bool { return strings.Trim(cell, "0123456789.:/") == "" }

func (t *table) setTitles(cells []string) (bool, error) {
	columns := make([]column, len(cells))
	var err error
	for i, cell := range cells {
		cell, _, _ = strings.Cut(cell, "(")
		c := titles[strings.Map(lowerLetter, cell)]
		if first := slices.Index(columns, c); c != otherColumn && first >= 0 {
			err = fmt.Errorf("the columns %q and %q mean the same; rename the one to leave out", cells[first], cell)
		}
		columns[i] = c
	}
	if !slices.Contains(columns, addressColumn) || (!slices.Contains(columns, nameColumn) && !slices.Contains(columns, typeColumn)) {
		return false, nil
	}
	t.columns = columns
	return true, err
}

func lowerLetter(r rune) rune {
	if !unicode.IsLetter(r) {
		return -1
	}
	return unicode.ToLower(r)
}

// columnsOf gives a row's columns. Without titles they are the address, a port if a number follows, the name and the type.
func (t *table) columnsOf(cells []string) []column {
	switch {
	case t.columns != nil:
		return t.columns
	case len(cells) > 1 && looksLikeAddress(cells[1]):
		return []column{addressColumn, portColumn, nameColumn, typeColumn}
	default:
		return []column{addressColumn, nameColumn, typeColumn}
	}
}

func (e *entry) fill(cells []string, columns []column) error {
	var row [typeColumn + 1]string
	for i, c := range columns[:min(len(columns), len(cells))] {
		row[c] = cells[i]
	}
	if !e.setAddress(row[addressColumn]) {
		return fmt.Errorf("%q is not an IP address or prefix", row[addressColumn])
	}
	if text := row[portColumn]; text != "" && text != "*" && text != "-" {
		port, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimSuffix(text, ".00"), ".0"), 10, 16)
		if err != nil || (e.port != 0 && uint64(e.port) != port) {
			return fmt.Errorf("%q is not the port of %s; give one number from 1 to 65535, or none", text, row[addressColumn])
		}
		e.port = uint16(port)
	}
	// Rules go by the type, so a full stop or wide letters must not hide it.
	nfType := sbi.NFType(strings.TrimRight(norm.NFKC.String(row[typeColumn]), ".,;"))
	e.Name, e.Type = strings.Join(strings.Fields(row[nameColumn]), " "), cmp.Or(nfType, strings.ToUpper(row[typeColumn]))
	if sbi.NFType(e.Type) == "" && e.Type != "" && sbi.NFType(e.Name) != "" && e.Name == strings.ToUpper(e.Name) {
		return fmt.Errorf("the name %q and the type %q look swapped; add a row of column titles", e.Name, row[typeColumn])
	}
	if e.Identity == (sbi.Identity{}) {
		return fmt.Errorf("%s has neither a name nor a type", row[addressColumn])
	}
	return nil
}

func (t *table) add(e entry) error {
	if t.seen == nil {
		t.seen = map[place]entry{}
	}
	if old, ok := t.seen[place{e.prefix, e.port}]; ok && old.Identity != e.Identity {
		return fmt.Errorf("%s is %q here and %q on line %d; tell them apart by port, or drop one", e.prefix.Addr(), e.String(), old.String(), old.line)
	}
	t.seen[place{e.prefix, e.port}] = e
	t.entries = append(t.entries, e)
	return nil
}
