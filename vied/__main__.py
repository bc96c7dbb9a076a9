from vied.cli.main import main

main()
