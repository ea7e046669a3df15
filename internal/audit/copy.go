package audit

import (
	"errors"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
)

// A Copy is a Source that archives each record as it is read. Replaying it puts the
// records in the order in which the next replay will ask for them.
type Copy struct {
	Source
	archive *archive.Writer
}

// NewCopy starts an archive of a source that nothing was read from yet.
func NewCopy(source Source, to io.Writer, gzipped bool) *Copy {
	return &Copy{source, archive.NewWriter(to, source.Namespace(), gzipped)}
}

// Next implements [Source].
func (c *Copy) Next(s archive.Stream) (events.Record, error) {
	record, err := c.Source.Next(s)
	if err != nil {
		return record, err
	}
	return record, c.archive.Write(s, record)
}

// Finish archives what a fault kept the replay from reading, so that a damaged log can
// be kept as evidence, and ends the archive.
func (c *Copy) Finish() error {
	for _, s := range []archive.Stream{archive.Rekey, archive.Membership} {
		var err error
		for err == nil {
			_, err = c.Next(s)
		}
		if !errors.Is(err, io.EOF) {
			return err
		}
	}
	ends, err := c.End()
	if err != nil {
		return err
	}
	return c.archive.Finish(ends)
}
