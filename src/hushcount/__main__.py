from hushcount.cli.main import main

main()
