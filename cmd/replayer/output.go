package main

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

// How the files that these commands write begin.
const (
	pageStart    = "<!doctype html>"
	trafficStart = "time,group,op,member,weight\n2025-01-01T00:00:00Z,simulated,"
)

// checkReplaceable lets a command overwrite its own earlier output, and nothing else: a
// typing error could name a recorded trace, or an identity.
func checkReplaceable(flag, path, start string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil // there is nothing to lose, and writing reports any trouble
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	var text io.Reader = file
	if strings.HasSuffix(path, ".gz") {
		if unzipped, err := gzip.NewReader(file); err == nil {
			text = unzipped
		}
	}
	if found, _ := bufio.NewReader(text).Peek(len(start)); string(found) != start {
		return cli.Usagef("%s would overwrite %s, which is not an earlier result; remove it, or choose another name", flag, path)
	}
	return nil
}

// writeFile creates or replaces a file with what write produces.
func writeFile(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	return errors.Join(err, file.Close())
}

// writeAnswer is [cli.Format.Write], with some lines above the table on a terminal.
func writeAnswer(w io.Writer, format cli.Format, object any, intro string, table func() *text.Table) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, object)
	}
	if format == cli.FormatTable {
		if _, err := fmt.Fprintf(w, "%s\n\n", intro); err != nil {
			return err
		}
	}
	return format.Write(w, object, table())
}

func timeCell(t time.Time) text.Cell {
	if t.IsZero() {
		return text.Cell{}
	}
	return text.String(t.Format(time.RFC3339))
}

func epochCell(c *query.Change) text.Cell {
	if c.Outcome != events.Applied {
		return text.Cell{}
	}
	return text.Int(c.Epoch)
}

// publisherCell is empty if there was no event.
func publisherCell(o query.Origin) text.Cell {
	if o.Sequence == 0 {
		return text.Cell{}
	}
	return text.String(o.Publisher.String())
}

func optionalFloat(x *float64, decimals int) text.Cell {
	if x == nil {
		return text.Cell{}
	}
	return text.Float(*x, decimals)
}
