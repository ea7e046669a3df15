package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/base/text"

	"github.com/spf13/cobra"
)

// A Format is a value of --format.
type Format string

// The formats that every command offers.
const (
	FormatTable Format = "table"
	FormatJSON  Format = "json"
	FormatCSV   Format = "csv"
)

// AddFlag gives cmd a --format flag that sets f. It takes table (the default),
// json, csv and any extra formats, which the command must write itself.
func (f *Format) AddFlag(cmd *cobra.Command, extra ...Format) {
	*f = FormatTable
	flag := formatFlag{target: f}
	for _, format := range append([]Format{FormatTable, FormatJSON, FormatCSV}, extra...) {
		flag.choices = append(flag.choices, string(format))
	}
	cmd.Flags().Var(flag, "format", "output format: "+strings.Join(flag.choices, ", "))
	// This fails only for a flag that is missing or already registered.
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(flag.choices, cobra.ShellCompDirectiveNoFileComp))
}

// Write prints a result: the object as JSON, or else the table.
func (f Format) Write(w io.Writer, object any, table *text.Table) error {
	switch f {
	case FormatJSON:
		return WriteJSON(w, object)
	case FormatCSV:
		return table.WriteCSV(w)
	default:
		return table.WriteText(w)
	}
}

// WriteJSON prints one indented value that is safe to show on a terminal.
func WriteJSON(w io.Writer, object any) error { return writeJSON(w, object, "  ") }

// WriteJSONLine is [WriteJSON] on one line.
func WriteJSONLine(w io.Writer, object any) error { return writeJSON(w, object, "") }

func writeJSON(w io.Writer, object any, indent string) error {
	var encoded bytes.Buffer
	enc := json.NewEncoder(&encoded)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", indent)
	if err := enc.Encode(object); err != nil {
		return err
	}
	// encoding/json does not escape direction marks or non-ASCII control characters.
	out := bufio.NewWriter(w)
	for _, r := range encoded.String() {
		if r != '\n' && text.IsDisruptive(r) {
			fmt.Fprintf(out, `\u%04x`, r)
		} else {
			_, _ = out.WriteRune(r) // Flush reports it
		}
	}
	return out.Flush()
}

type formatFlag struct {
	target  *Format
	choices []string
}

func (f formatFlag) String() string { return string(*f.target) }
func (f formatFlag) Type() string   { return "FORMAT" }

func (f formatFlag) Set(s string) error {
	s = strings.ToLower(s)
	if !slices.Contains(f.choices, s) {
		return errors.New("choose one of " + strings.Join(f.choices, ", "))
	}
	*f.target = Format(s)
	return nil
}
