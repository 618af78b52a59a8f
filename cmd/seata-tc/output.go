package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"
)

// report prints value as JSON if that was asked for, and else what draw writes.
func report[T any](std streams, value T, draw func(*page)) error {
	if !std.json {
		return write(std.out, draw)
	}
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	// encoding/json lets DEL, C1 and bidirectional controls through, and terminals obey those too.
	var safe bytes.Buffer
	for _, r := range string(text) + "\n" {
		if r == '\n' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err = safe.WriteTo(std.out)
	return err
}

// page is text for a terminal. Whatever goes into it is made printable, since much of it comes from clients.
type page struct{ columns *tabwriter.Writer }

func write(out io.Writer, draw func(*page)) error {
	var text bytes.Buffer
	p := &page{tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)}
	draw(p)
	_ = p.columns.Flush() // into memory
	_, err := text.WriteTo(out)
	return err
}

func (p *page) line(format string, args ...any) { p.row(fmt.Sprintf(format, args...)) }

// row writes cells that line up with those of the rows next to it.
func (p *page) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = printable(cell)
	}
	_, _ = fmt.Fprintln(p.columns, strings.Join(cells, "\t")) // into memory
}

// printable spells control characters as Go does, so that text can neither steer the terminal nor forge a line.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

func formatDuration(d time.Duration) string {
	if d < 10*time.Second {
		return max(d, 0).Round(time.Millisecond).String()
	}
	return d.Round(time.Second).String()
}
