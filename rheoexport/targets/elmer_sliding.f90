
! The law in Elmer. The lines for a Boundary Condition are in the .sif file beside this one.
module ${prefix}_elmer
  use DefUtils
  use ${prefix}_module
  implicit none
  private
  public :: slip_at

  character(*), parameter :: caller = '${prefix}'
  ! Elmer's units of stress and time, in Pa and s.
  real(dp), parameter :: stress_unit = ${stress_unit}, time_unit = ${time_unit}
  logical, parameter :: in_si = ${in_si}, in_celsius = ${in_celsius}
  real(dp), parameter :: zero_celsius = 273.15_dp
  logical :: warned(${inputs}) = .false.

contains

  ! The basal stress over the speed at one node of the bed, in Elmer's units.
  function slip_at(model, node) result(slip)
    type(Model_t) :: model
    integer :: node
    real(dp) :: slip, stress, tangent, potential, x(${inputs})
    type(Element_t), pointer :: ice
    type(ValueList_t), pointer :: bed
    type(Variable_t), pointer :: flow
    integer :: first

    bed => GetBC(model % CurrentElement)
    if (.not. associated(bed) .or. node < 1) call Fatal(caller, &
      'This law is for the Slip Coefficient of a Boundary Condition, at its nodes.')
    ice => model % CurrentElement % BoundaryInfo % Left
    if (.not. associated(ice)) ice => model % CurrentElement % BoundaryInfo % Right
    call check_system_of_units(ice, GetMaterial(ice))
    if (ListCheckPresent(bed, 'Weertman Friction Coefficient')) call Fatal(caller, &
      'Remove the Weertman Friction Coefficient. Use a Friction Factor to scale this law.')
    flow => VariableGet(model % Mesh % Variables, 'Flow Solution')
    if (.not. associated(flow)) flow => model % Solver % Variable
    if (flow % DOFs /= CoordinateSystemDimension() + 1) call Fatal(caller, 'There is no Flow Solution.')
    first = flow % DOFs * (flow % Perm(node) - 1)
    x(1) = norm2(flow % Values(first + 1:first + flow % DOFs - 1))
    x(1) = max(x(1), keyword('Weertman Linear Velocity', 0.0_dp)) / time_unit
${parameters}
    call ${prefix}_evaluate(${arguments}, slip, stress, tangent, potential)
    slip = keyword('Friction Factor', 1.0_dp) * slip / (stress_unit * time_unit)
    if (.not. (slip >= 0 .and. slip < huge(slip))) then
      write (Message, '(a, *(es11.3))') 'The law has no stress at these inputs, in SI:', x
      call Fatal(caller, Message)
    end if

  contains

    real(dp) function keyword(name, otherwise)
      character(*) :: name
      real(dp) :: otherwise
      logical :: found
      keyword = ListGetRealAtNode(bed, name, node, found)
      if (.not. found) keyword = otherwise
    end function keyword

    ! A parameter: from the boundary's keyword, or else from the field of its name.
    real(dp) function given(name, spaced)
      character(*) :: name, spaced
      type(Variable_t), pointer :: field
      integer :: place
      if (ListCheckPresent(bed, 'Sliding Law ' // name)) then
        given = keyword('Sliding Law ' // name, 0.0_dp)
        return
      end if
      field => VariableGet(model % Mesh % Variables, name)
      if (.not. associated(field)) field => VariableGet(model % Mesh % Variables, spaced)
      place = merge(node, 0, associated(field))
      if (place > 0) then
        if (associated(field % Perm)) place = field % Perm(node)
      end if
      if (place < 1) call Fatal(caller, 'The bed has no field "' // name // '". In its Boundary ' &
        // 'Condition, write: Sliding Law ' // name // ' = Equals YOUR_FIELD, or = Real YOUR_NUMBER')
      given = field % Values(place)
    end function given
  end function slip_at

${checks}
end module ${prefix}_elmer

function ${prefix}_slip(model, node, unused) result(slip)
  use Types
  use ${prefix}_elmer
  implicit none
  type(Model_t) :: model
  integer :: node
  real(dp) :: unused, slip
  slip = slip_at(model, node)
end function ${prefix}_slip
