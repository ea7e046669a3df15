package recovery

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
)

// A GroupMember names one member of one group.
type GroupMember struct{ Group, Member string }

func (m GroupMember) String() string { return fmt.Sprintf("%q in group %s", m.Member, m.Group) }

// A Roster gives the identity of every member of every group.
type Roster map[GroupMember]events.KeyID

func (r Roster) members() []GroupMember {
	return slices.SortedFunc(maps.Keys(r), func(a, b GroupMember) int {
		return cmp.Or(strings.Compare(a.Group, b.Group), strings.Compare(a.Member, b.Member))
	})
}

var columns = [...]string{"group", "member", "key_id"}

// WriteCSV writes the roster in order, as [ReadRoster] reads it.
func (r Roster) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	_ = out.Write(columns[:]) // out.Error reports a failed write
	for _, who := range r.members() {
		_ = out.Write([]string{escape(who.Group), escape(who.Member), r[who].String()})
	}
	out.Flush()
	return out.Error()
}

// escape keeps a name from being run by a spreadsheet or a terminal. Unlike [text.String],
// it can be undone exactly.
func escape(name string) string {
	if !strings.HasPrefix(name, "'") && !text.IsFormula(name) && text.Printable(name) == name {
		return name
	}
	quoted := strconv.Quote(name)
	return "'" + quoted[1:len(quoted)-1]
}

func unescape(cell string) (string, error) {
	quoted, ok := strings.CutPrefix(cell, "'")
	if !ok {
		return cell, nil
	}
	name, err := strconv.Unquote(`"` + quoted + `"`)
	if err != nil {
		return "", errors.New(`after a leading ', write \\ for \ and \" for "`)
	}
	return name, nil
}

// ReadRoster reads CSV with the columns group, member and key_id, and ignores others.
// It refuses anything ambiguous, since a misread line would remove a member or admit one.
func ReadRoster(r io.Reader) (Roster, error) {
	// PowerShell saves what a command prints as UTF-16.
	table := csv.NewReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	places, err := readHeader(table)
	if err != nil {
		return nil, err
	}
	for roster := (Roster{}); ; {
		row, err := table.Read()
		if errors.Is(err, io.EOF) {
			return roster, nil
		} else if err != nil {
			return nil, err
		}
		if err := roster.add(row[places[0]], row[places[1]], row[places[2]]); err != nil {
			line, _ := table.FieldPos(0)
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

func readHeader(table *csv.Reader) (places [len(columns)]int, err error) {
	header, err := table.Read()
	if _, malformed := errors.AsType[*csv.ParseError](err); err != nil && !malformed && !errors.Is(err, io.EOF) {
		return places, err
	}
	for i, name := range columns {
		places[i] = slices.IndexFunc(header, func(cell string) bool { return strings.EqualFold(strings.TrimSpace(cell), name) })
		if places[i] < 0 {
			return places, fmt.Errorf("line 1: no column %s; a roster is CSV in UTF-8, and starts with %s", name, strings.Join(columns[:], ","))
		}
	}
	return places, nil
}

func (r Roster) add(group, member, key string) (err error) {
	if group == "" && member == "" && key == "" {
		return nil // a row that was cleared in a spreadsheet
	}
	var who GroupMember
	if who.Group, err = unescape(strings.TrimSpace(group)); err != nil {
		return err
	}
	if who.Member, err = unescape(member); err != nil {
		return err
	}
	var id events.KeyID
	if err := cmp.Or(
		events.CheckGroup(who.Group),
		events.Event{Op: events.OpJoin, Member: who.Member}.Check(),
		id.UnmarshalText([]byte(strings.TrimSpace(key))),
	); err != nil {
		return err
	}
	if earlier, listed := r[who]; listed && earlier != id {
		return fmt.Errorf("%s is listed before, with another key_id", who)
	}
	r[who] = id
	return nil
}
