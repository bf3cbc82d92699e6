"""`python -m tiadc_api` is the `tiadc` command, for where scripts are not on the PATH."""

from tiadc_api._cli import main

if __name__ == "__main__":
    main()
