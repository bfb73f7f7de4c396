package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

type keygenCmd struct {
	File string `arg:"" optional:"" help:"A new file, which only its owner can read. Without it the key is printed."`
}

func (keygenCmd) Help() string {
	return `Example:

	rmwpaxos keygen cluster.key

Give the same file to every replica as --key-file.`
}

func (c keygenCmd) Run() error {
	if c.File == "" {
		_, err := fmt.Println(secret.NewKey())
		return err
	}
	file, err := os.OpenFile(c.File, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists, and is left as it is; to add a key to it, run: rmwpaxos keygen >> %[1]s", c.File)
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, secret.NewKey())
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(c.File))
	}
	dir, err := os.Open(filepath.Dir(c.File))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
