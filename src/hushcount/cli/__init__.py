"""The command line. `main` lists the commands, and the modules beside it hold what they share.

`deploy`, `files` and `lab` group the commands by use. `survey` and `single` have what each kind of
task prints.

A module that defines a command imports nothing heavy at its top, so that --help is quick. The
names of `hushcount` load on first use.
"""
