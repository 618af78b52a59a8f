package javaundo

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// Tables returns a table's definition. The name's Schema is empty for the database of undo_log.
type Tables func(plan.Name) (*schema.Table, error)

// Decode reads a record. Java's values mean nothing without their columns, so it needs the
// tables. No error holds a value.
func Decode(compressor string, payload []byte, tables Tables, clock Clock) ([]rowimage.Change, error) {
	changes, err := decode(compressor, payload, tables, clock)
	if err != nil {
		return nil, fmt.Errorf("it is Java's, but cannot be used here: %w", err)
	}
	return changes, nil
}

func decode(compressor string, payload []byte, tables Tables, clock Clock) ([]rowimage.Change, error) {
	text, err := inflate(compressor, payload, MaxBytes)
	if err != nil {
		return nil, err
	}
	var log branchLog[sqlEntry]
	if json.Unmarshal(text, &log) != nil || !strings.HasSuffix(log.Class, ".BranchUndoLog") || log.Entries == nil {
		return nil, errors.New("it is not the JSON of a BranchUndoLog")
	}
	var changes []rowimage.Change
	names := map[string]plan.Name{}
	for _, entry := range log.Entries {
		if len(entry.Before.Rows)+len(entry.After.Rows) == 0 {
			continue
		}
		name, parsed := names[entry.Table]
		if !parsed {
			name, err = parseName(entry.Table)
			if err != nil {
				return nil, err
			}
			names[entry.Table] = name
		}
		t, err := tables(name)
		if err != nil {
			return nil, err
		}
		change, err := entry.change(t, clock)
		if err != nil {
			return nil, fmt.Errorf("table %s: %w", t.SQL, err)
		}
		change.Schema = name.Schema
		if len(change.Edits) > 0 {
			changes = append(changes, change)
		}
	}
	return changes, nil
}

func parseName(spelled string) (plan.Name, error) {
	const part = "(`(?:[^`]|``)+`|\"[^\"]+\"|[^`\". ]+)"
	match := regexp.MustCompile(`^(?:` + part + `\.)?` + part + `$`).FindStringSubmatch(spelled)
	if match == nil {
		return plan.Name{}, fmt.Errorf("%.200q is not a table's name", spelled)
	}
	return plan.Name{Schema: unquote(match[1]), Name: unquote(match[2])}, nil
}

func unquote(name string) string {
	if name == "" || name[0] != '`' && name[0] != '"' {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], name[:1]+name[:1], name[:1])
}

func (e sqlEntry) change(t *schema.Table, clock Clock) (rowimage.Change, error) {
	change := rowimage.Change{Table: t.Name.Name, Layout: t.Layout, Triggers: true} // Java never minds triggers
	columns, err := imaged(t, slices.Concat(e.Before.Rows, e.After.Rows)[0])
	if err != nil {
		return change, err
	}
	change.KeyLen = len(t.Identity.Columns)
	for _, c := range columns {
		form := c.Column
		form.Stamped = c.OnUpdate && e.Verb == "UPDATE"
		if form.Charset != "" {
			form.Charset = "utf8mb4" // Java has only Unicode; the server converts it as it did for Java
		}
		change.Columns = append(change.Columns, form)
	}

	position := map[string]int{} // in Edits, by key
	for side, rows := range []list[row]{e.Before.Rows, e.After.Rows} {
		for _, r := range rows {
			values, err := r.values(columns, clock)
			if err != nil {
				return change, err
			}
			if slices.ContainsFunc(values[:change.KeyLen], func(v rowimage.Value) bool { return v == nil }) {
				return change, errors.New("a row's key is null")
			}
			key := rowimage.Join(values[:change.KeyLen])
			if _, seen := position[key]; !seen { // a join can list a row twice
				position[key] = len(change.Edits)
				change.Edits = append(change.Edits, rowimage.Edit{})
			}
			if edit := &change.Edits[position[key]]; side == 0 {
				edit.Before = values
			} else {
				edit.After = values
			}
		}
	}
	if slices.ContainsFunc(change.Edits, func(edit rowimage.Edit) bool { return verb(edit) != e.Verb }) {
		return change, fmt.Errorf("its images do not fit its statement, a %.20q", e.Verb)
	}
	change.Edits = slices.DeleteFunc(change.Edits, func(edit rowimage.Edit) bool {
		return slices.EqualFunc(edit.Before, edit.After, rowimage.Same)
	})
	return change, nil
}

func verb(e rowimage.Edit) string {
	switch {
	case e.Before == nil:
		return "INSERT"
	case e.After == nil:
		return "DELETE"
	}
	return "UPDATE"
}

// imaged returns the key's columns, then the other stored ones that a row holds.
func imaged(t *schema.Table, sample row) ([]*schema.Column, error) {
	if t.Identity == nil {
		return nil, errors.New("it has no primary key")
	}
	columns := slices.Clone(t.Identity.Columns)
	for _, f := range sample.Fields {
		switch c := t.Column(f.Name); {
		case c == nil:
			return nil, fmt.Errorf("its column %.70q is gone", f.Name)
		case (f.KeyType == primaryKey) != slices.Contains(t.Identity.Columns, c):
			return nil, errors.New("its primary key has changed")
		case !c.Generated && !slices.Contains(columns, c):
			columns = append(columns, c)
		}
	}
	return columns, nil
}

func (r row) values(columns []*schema.Column, clock Clock) (rowimage.Row, error) {
	values := make(rowimage.Row, len(columns))
	for i, c := range columns {
		at := slices.IndexFunc(r.Fields, func(f field) bool { return strings.EqualFold(f.Name, c.Name) })
		if at < 0 {
			return nil, fmt.Errorf("a row lacks the column %s", c.SQL)
		}
		var err error
		values[i], err = fromJava(c, r.Fields[at].Value, clock)
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", c.SQL, err)
		}
	}
	return values, nil
}
