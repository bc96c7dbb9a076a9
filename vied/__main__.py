from vied.main import main

main()
