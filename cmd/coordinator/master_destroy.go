package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator/destroy"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/rekey"
)

type destroyFlags struct {
	conn        *cli.Connection
	yes, dryRun bool
}

func destroyMasterCommand(conn *cli.Connection) *cobra.Command {
	f := destroyFlags{conn: conn}
	cmd := &cobra.Command{
		Use:   "destroy ID",
		Short: "Delete a master that no member uses from this keyring",
		Long: `Delete a master that no member uses from this keyring.

Members can then no longer fetch the keys of its epochs, so data sealed in them is lost
to whoever does not hold those keys already. This reads the log and lists those epochs
first, and on a terminal it asks. "keygrove rewrap" moves data to a current epoch.

When it returns, the coordinator on --data has dropped the master, and any other running
coordinator that holds it has been named. Run it for each, and delete the master from
backups too.`,
		Args: oneArgument("ID"),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := masterArgument(args)
			if err != nil {
				return err
			}
			return f.run(cmd, id)
		},
	}
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask on a terminal")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "list what would become unreadable, and destroy nothing")
	return cmd
}

func (f *destroyFlags) run(cmd *cobra.Command, id rekey.MasterID) error {
	js, err := f.conn.JetStream(cmd.Context())
	if err != nil {
		return err
	}
	defer js.Conn().Close()
	keys, err := f.conn.Trust()
	if err != nil {
		return err
	}
	plan, err := destroy.Prepare(cmd.Context(), destroy.Request{
		JetStream: js, Namespace: f.conn.Namespace(), Trust: keys, Dir: f.conn.Dir(), Master: id, Timeout: f.conn.Timeout(),
	})
	if err != nil {
		return err
	}
	if f.dryRun {
		if err := describeLosses(cmd.OutOrStdout(), id, plan.Losses); err != nil {
			return err
		}
		cmd.PrintErrln("Nothing was destroyed.")
		return nil
	}
	// Standard output has only the result, which scripts read.
	if err := describeLosses(cmd.ErrOrStderr(), id, plan.Losses); err != nil {
		return err
	}
	if !f.yes && !cli.ConfirmOnTerminal(cmd, fmt.Sprintf("Destroy master %s for good?", id)) {
		return errors.New("nothing was destroyed")
	}
	outcome, err := plan.Do(cmd.Context())
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Destroyed master %s in %s.\n", id, text.Printable(keyring.In(f.conn.Dir()).String()))
	for _, name := range outcome.Holding {
		cmd.PrintErrf("warning: coordinator %s still holds the master, and serves its keys; destroy it there too\n", text.Printable(name))
	}
	for _, name := range outcome.Silent {
		cmd.PrintErrf("warning: coordinator %s did not answer, and may still hold the master\n", text.Printable(name))
	}
	cmd.PrintErrln("Backups, and the keyrings of coordinators that are not running, still have their copies.")
	return nil
}

func describeLosses(w io.Writer, id rekey.MasterID, losses []destroy.Loss) error {
	if len(losses) == 0 {
		_, err := fmt.Fprintf(w, "No epoch was made under master %s, so no data depends on it.\n", id)
		return err
	}
	fmt.Fprintf(w, "Without master %s, data sealed in these epochs becomes unreadable for good:\n", id)
	table := text.NewTable("namespace", "group", "epochs", "from", "until")
	for _, loss := range losses {
		epochs := fmt.Sprint(loss.First)
		if loss.Last > loss.First {
			epochs += fmt.Sprint("-", loss.Last)
		}
		table.Add(text.String(loss.Namespace.String()), text.String(loss.Group), text.String(epochs),
			text.String(loss.From.Format(time.RFC3339)), text.String(loss.Until.Format(time.RFC3339)))
	}
	if err := table.WriteText(w); err != nil {
		return err
	}
	_, err := fmt.Fprintln(w, `To keep such data, first move it to a current epoch with "keygrove rewrap".`)
	return err
}
